"""Two measurements at several visits of each subject: do they move together within subjects?"""
