"""The questions under which help lists the options. The commonest come first, and so do their options."""

from collections.abc import Collection

_OPTIONS_BY_QUESTION = {
    "Which pairs are wanted?": "groups target against one_vs_rest reference only_groups by min_strength top",
    "What are the data like?": "nan_policy ties scale layer variables",
    "How was the study designed?": "adjust_for subjects time strata covariate clusters series",
    "What counts as a discovery?": "alpha adjust resolve",
    "How precise must p-values be?": "n_replicates min_pvalue n_islands stop_after",
    "Where do null tables come from?": "repository if_missing timeout table",
    "How is a result repeated?": "rng repeat keep_tables keep_permuted",
    "Where and how does it run?": "threads client progress force",
    # Last, since a docstring goes on with the keywords of the spec.
    "Which statistic is used?": "statistic combine partition min_expected_sum min_expected_max tie_tolerance",
}


def by_question(names: Collection[str]) -> dict[str, list[str]]:
    """These options under their questions. One that has none would drop out of the help, and is an error."""
    found = {
        question: [name for name in listed.split() if name in names]
        for question, listed in _OPTIONS_BY_QUESTION.items()
    }
    if unlisted := set(names).difference(*found.values()):
        raise LookupError(f"give {', '.join(sorted(unlisted))} a question in {__name__}")
    return {question: listed for question, listed in found.items() if listed}
