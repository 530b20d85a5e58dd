"""Joins the store to the domain packages: what each stage reads, makes and depends on."""
