# Made r_frame.rds, with R 4.2.2.
frame <- data.frame(
  number = c(1.5, NA, -Inf),
  count = c(7L, NA, -2147483647L),
  flag = c(TRUE, NA, FALSE),
  text = c("NA", NA, iconv("\u00e9", "UTF-8", "latin1")),
  kind = factor(c("NA", NA, "\u03b2")),
  grade = ordered(c("low", NA, "high"), c("low", "middle", "high")),
  day = as.Date(c("1969-12-31", NA, "9999-12-31")),
  time = as.POSIXct(c("2020-06-01 12:00:00.25", NA, "2020-01-01 12:00:00"), tz = "Europe/Paris"),
  row.names = c("ann", "bo", "cy")
)
frame$scaled <- scale(c(1, NA, 3), scale = FALSE)
values <- list(
  frame = frame,
  numbered = data.frame(x = 1:4)[c(4, 2, 1), , drop = FALSE],
  matrix = matrix(c(1L, NA, 3L, 4L, 5L, 6L), 3),
  nested = data.frame(x = 1:3, both = I(matrix(1:6, 3))),
  listed = data.frame(x = 1:2, each = I(list(1, 2))),
  cube = array(1:8, c(2, 2, 2)),
  whole = 100,
  pair = c(3, 4),
  names = c("a", "b", "c")
)
saveRDS(values, "r_frame.rds", version = 2)
