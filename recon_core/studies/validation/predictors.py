"""The names of Hindcast and the baselines, in tables and in words."""

BASELINES = {"no_change": "no change", "line": "line", "exponential": "exponential"}
PREDICTORS = {"hindcast": "Hindcast", **BASELINES}


def column(score: str, predictor: str) -> str:
    return score if predictor == "hindcast" else f"{score}_{predictor}"
