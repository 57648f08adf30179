"""What the commands show on a terminal: tables, notes and progress; and their parser of flags."""
