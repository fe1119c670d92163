"""What a person looks at: the terminal, plots and the HTML report."""
