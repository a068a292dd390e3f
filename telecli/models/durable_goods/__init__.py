"""One or two durables chosen together with their usage: Foncel and Ivaldi (1999)."""
