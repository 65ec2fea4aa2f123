"""How a surface moves from day to day: the dynamic semiparametric factor model."""
