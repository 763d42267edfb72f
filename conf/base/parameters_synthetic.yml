study: all         # or one name: see docs/method.md
study_rows: 20000  # training rows
