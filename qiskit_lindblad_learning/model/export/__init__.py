"""The models in the forms that other tools take."""
