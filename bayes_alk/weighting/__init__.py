"""How many independent fish each sample is worth."""
