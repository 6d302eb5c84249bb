"""Reading the files and tables that users supply, whatever they describe."""
