"""From rows of sales to weekly series: what each product's regular price was, why it moved, and which weeks count."""
