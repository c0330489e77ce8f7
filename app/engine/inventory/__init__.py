"""Stock that carries over: a `Problem` in, and a `Plan` out."""
