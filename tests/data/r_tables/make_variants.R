# Writes variants.rds and the other files below with R HHG 2.3.7. Run it in this folder.
suppressMessages(library(HHG))
set.seed(1)
n <- 14
x <- rnorm(n)
y <- x^2 + rnorm(n, sd = 0.5)
groups <- rep(0:2, c(6, 3, 5))

independence <- function(variant, aggregation, score, mmin, mmax, ...) {
  table <- hhg.univariate.ind.nulltable(n, mmin = mmin, mmax = mmax, variant = variant,
    aggregation.type = aggregation, score.type = score, nr.atoms = 6, nr.replicates = 60,
    keep.simulation.data = TRUE, ...)
  result <- hhg.univariate.ind.combined.test(x, y, NullTable = table)
  list(table = table, statistics = c(result$m.stats), marginal = c(result$pvalues.of.single.m))
}
ksample <- function(variant, aggregation, score, mmin, mmax) {
  table <- hhg.univariate.ks.nulltable(c(6, 3, 5), mmin = mmin, mmax = mmax, variant = variant,
    aggregation.type = aggregation, score.type = score, nr.atoms = 7, nr.replicates = 60,
    keep.simulation.data = TRUE)
  result <- hhg.univariate.ks.combined.test(y, groups, NullTable = table)
  list(table = table, statistics = c(result$m.stats), marginal = c(result$pvalues.of.single.m))
}

cases <- list()
for (score in c("LikelihoodRatio", "Pearson")) for (aggregation in c("sum", "max")) {
  for (variant in c("ADP", "ADP-ML", "ADP-EQP", "ADP-EQP-ML", "DDP")) {
    mmax <- if (aggregation == "sum") 5 else if (variant == "DDP") 4 else 3
    mmin <- if (!grepl("ML", variant) && mmax > 3 && score == "Pearson") 3 else 2
    if (grepl("ML", variant)) mmax <- 3
    cases[[paste(variant, aggregation, score)]] <- independence(variant, aggregation, score, mmin, mmax)
  }
  for (variant in c("KSample-Variant", "KSample-Equipartition")) {
    mmin <- if (score == "Pearson") 3 else 2
    cases[[paste(variant, aggregation, score)]] <- ksample(variant, aggregation, score, mmin, 5)
  }
}
cases[["one column"]] <- independence("ADP", "sum", "LikelihoodRatio", 2, 2)
saveRDS(list(x = x, y = y, groups = groups, cases = cases), "variants.rds", compress = "xz")

# The same replicates whole and compressed. The 2x2 column is heavily tied, and above 10,000 replicates
# this resolution drops the largest values.
whole <- hhg.univariate.ind.nulltable(7, mmax = 3, variant = "ADP", nr.replicates = 20000,
  keep.simulation.data = TRUE, compress = TRUE, compress.p1 = 1e-4)
saveRDS(whole, "compressed_with_replicates.rds", compress = "xz")

small <- function(...) hhg.univariate.ind.nulltable(n, mmax = 3, nr.replicates = 20, ...)
w.sum <- small(score.type = "Pearson", variant = "DDP", w.sum = 1)
w.max <- small(score.type = "Pearson", aggregation.type = "max", w.max = 1)
harmless <- small(w.sum = 1, w.max = 1)
result <- hhg.univariate.ind.combined.test(x, y, mmax = 3, nr.perm = 20)
plain <- result$generated_null_table$m.stats
frame <- as.data.frame(plain[, 2:1])
gappy <- plain
gappy[4, 2] <- NA
save(w.sum, w.max, harmless, result, plain, frame, gappy, file = "workspace.RData", compress = "bzip2")
saveRDS(plain, "matrix_ascii.rds", ascii = TRUE, compress = FALSE, version = 2)
saveRDS(list(note = "no table here"), "no_table.rds")
