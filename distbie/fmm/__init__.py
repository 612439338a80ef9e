"""The layered fast multipole method: tree, interaction lists, translations and their driver."""
