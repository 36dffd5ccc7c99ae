"""The client and the exported tables in R itself; `make r` runs these."""

import numpy as np
import pandas as pd
import pytest

import hhg
from hhg._r.to_r import as_r, write_rds
from manual.pages import printed_by_r
from tests.client.r.packages import needs_r
from tests.client.r.test_export import KINDS

START = """
source(reticulate::import("hhg")$r_client())
say <- function(...) cat(sprintf("%.17g", c(...)), "\\n")
"""
DATA = """
i <- 1:48
d <- data.frame(
  x = sin(i), count = as.integer(i %% 5), flag = i %% 3 == 0, text = c("NA", "b")[1 + i %% 2],
  kind = factor(c("NA", "b", "c")[1 + i %/% 20]), day = as.Date("2020-01-01") + (i * 7) %% 48,
  grade = ordered(c("low", "middle", "high")[1 + i %% 7 %/% 3], c("low", "middle", "high"))
)
for (j in 1:7) d[j, j] <- NA
"""


def the_same_in_python():
    i = np.arange(1, 49)
    grades = ["low", "middle", "high"]
    frame = pd.DataFrame(
        {
            "x": np.sin(i),
            "count": pd.array(i % 5),
            "flag": pd.array(i % 3 == 0),
            "text": np.array(["NA", "b"])[i % 2],
            "kind": pd.Categorical.from_codes(i // 20, ["NA", "b", "c"]),
            "day": np.datetime64("2020-01-01") + (i * 7) % 48,
            "grade": pd.Categorical.from_codes(i % 7 // 3, grades, ordered=True),
        }
    )
    return frame.mask(np.eye(48, 7, dtype=bool))


def said(code):
    return [[float(word) for word in line.split()] for line in printed_by_r(code).splitlines()]


def in_r(package):
    def mark(test):
        for each in needs_r(package):
            test = each(test)
        return test

    return mark


@in_r("reticulate")
def test_vectors_and_frames_give_pythons_results():
    frame, options = the_same_in_python(), {"ties": "exact", "nan_policy": "omit", "m_max": 3}
    tests = [hhg.independence_test(frame["x"], frame[name], **options) for name in frame.columns[1:]]
    screen = hhg.pairwise(frame, groups="kind", strata="flag", one_vs_rest=True, **options)
    found = said(f"""{START}{DATA}
        options <- list(ties = "exact", nan_policy = "omit", m_max = 3)
        for (y in d[-1]) {{
          result <- do.call(hhg$independence_test, c(list(d$x, y), options))
          say(result$n, result$pvalue)
        }}
        design <- list(groups = "kind", strata = "flag", one_vs_rest = TRUE)
        pairs <- do.call(hhg$pairwise, c(list(d), design, options))
        stopifnot(is.character(pairs$x), is.integer(pairs$n), is.logical(pairs$at_floor))
        say(pairs$pvalue)
        say(do.call(hhg$pairwise, c(list(d, `repeat` = pairs), design, options))$pvalue)
    """)
    assert found == [*([46, test.pvalue] for test in tests), *[screen["pvalue"].tolist()] * 2]


@in_r("Matrix")
@in_r("reticulate")
def test_matrices_dense_and_sparse_and_distances():
    counts = (np.arange(1, 121) ** 2 % 7 // 3).reshape(3, 40).T
    screen = hhg.pairwise(pd.DataFrame(counts, columns=list("abc")), ties="exact")["pvalue"].tolist()
    distances = hhg.multivariate_test(counts[:, :2], counts[:, 2], 99).pvalue
    found = said(f"""{START}
        counts <- matrix((1:120)^2 %% 7 %/% 3, 40, dimnames = list(NULL, c("a", "b", "c")))
        sparse <- Matrix::Matrix(counts, sparse = TRUE)
        say(hhg$pairwise(counts, ties = "exact")$pvalue)
        say(hhg$pairwise(sparse, ties = "exact")$pvalue)
        say(hhg$pairwise(Matrix::t(sparse), variables = "rows", ties = "exact")$pvalue)
        say(hhg$multivariate_test(dist(counts[, 1:2]), dist(counts[, 3]), 99, metric = "precomputed")$pvalue)
    """)
    assert found == [screen, screen, screen, [distances]]


@in_r("reticulate")
def test_warnings_and_errors_are_rs():
    printed = printed_by_r(f"""{START}
        shown <- function(condition) cat("R:", conditionMessage(condition))
        tryCatch(hhg$independence_test(rep(1, 9), 1:9, ties = "exact"), warning = shown)
        tryCatch(hhg$independence_test(c(NA, 2:9), 1:9), error = shown)
    """)
    assert printed.startswith("R:") and "constant" in printed and "1 missing values" in printed


def by_rs_rule(rows, observed):
    """R's marginal and MinP p-values. It counts only the replicates whose best rank beats the data's."""

    def ranks(of):
        return (rows[None] >= of[:, None] * (1 - 1e-10) - 1e-14).sum(axis=1)

    own = 1 + ranks(observed[None])[0]
    return np.append(own, 1 + (ranks(rows).min(axis=1) < own.min()).sum()) / (len(rows) + 1)


@in_r("HHG")
def test_r_hhg_takes_each_kind_and_differs_only_by_its_rule(tmp_path):
    rng, cases, expected = np.random.default_rng(0), [], []
    for number, spec in enumerate([*KINDS, hhg.IndependenceSpec(20, m_max=2), hhg.IndependenceSpec(60)]):
        table = hhg.build_table(spec, 300)
        hhg.export_r(table, file := tmp_path / f"{number}.rds")
        sizes = spec.group_sizes
        y = np.repeat(range(len(sizes)), sizes[::-1]) if sizes else rng.normal(size=spec.n)
        for x in rng.normal(size=(4, spec.n)) + np.outer([0, 0.3, -0.6, 1], y):
            ours = (hhg.ksample_test if sizes else hhg.independence_test)(x, y, table=table)
            expected.append(by_rs_rule(hhg.simulate(spec, 300), np.array(ours.statistics)))
            assert ours.marginal_pvalues == pytest.approx(expected[-1][:-1])
            assert ours.pvalue >= expected[-1][-1] - 1e-12
            cases.append({"file": str(file), "x": x, "y": y})
    with open(tmp_path / "cases.rds", "wb") as stream:
        write_rds(stream, as_r(cases))
    found = said(f"""
        suppressMessages(library(HHG))
        for (case in readRDS("{tmp_path}/cases.rds")) {{
          saved <- readRDS(case$file)
          table <- do.call(hhg.univariate.nulltable.from.mstats, saved)
          test <- if (saved$type == "KSample") hhg.univariate.ks.combined.test
            else hhg.univariate.ind.combined.test
          result <- test(case$x, case$y, NullTable = table)
          cat(sprintf("%.17g", c(result$pvalues.of.single.m, result$MinP.pvalue)), "\\n")
        }}
    """)
    assert found == [pytest.approx(each) for each in expected]
