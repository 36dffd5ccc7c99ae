"""Where a p-value comes from: a table, a listing, or a null that is drawn on the spot, whole or in stages."""
