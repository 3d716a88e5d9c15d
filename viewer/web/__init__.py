"""The page's HTML, CSS and JavaScript, which `page.py` joins into one file."""
