"""One module a model, each with ``build(model)``. `settings/catalogue.py` lists them."""
