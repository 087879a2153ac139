"""The figures of Aristoff, Lelièvre and Simpson, redrawn and held against the exact laws."""
