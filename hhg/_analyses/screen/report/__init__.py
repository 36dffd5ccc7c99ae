"""Its last step: the columns that describe each relation, and the frame or file of the results."""
