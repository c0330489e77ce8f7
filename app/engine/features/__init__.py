"""From named columns to the matrix that learners see."""
