from parrep_framework._cli import main

if __name__ == "__main__":
    main(prog_name="parrep")
