"""What is installed, what is wrong with it, and how GNU Radio Companion finds it."""
