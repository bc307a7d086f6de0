"""How the server chooses the menu, and the keys of each row. None of it is frozen."""
