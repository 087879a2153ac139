"""Three problems with no matrix, each run by ParRep and by direct simulation."""
