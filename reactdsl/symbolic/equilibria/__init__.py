"""The fixed points of the mean field: in numbers (`numeric`), or in closed form (`closed_form`)."""
