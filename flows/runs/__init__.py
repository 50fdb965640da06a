"""A flow run as Prefect shows it: its form, its name, its page, its wait for inputs or approval, and its end."""
