"""The surrogates against the reference engine, on markets that training never saw."""
