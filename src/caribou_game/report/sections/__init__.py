"""The report's sections: each is a module here and a template of the same name, listed in ``report/page.py``."""
