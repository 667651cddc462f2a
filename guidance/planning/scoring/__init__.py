"""Score routes: the cells that variance is integrated over, the gain functions, and the evaluator."""
