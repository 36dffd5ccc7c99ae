"""For R users: tables for the R package HHG, and the whole client through reticulate."""
