"""Tables in text: clean ones, and those among the words of a log."""
