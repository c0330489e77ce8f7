"""The probability that a decision is not optimal in hindsight (CREDO, by Zhou, Orfanoudaki and Zhu)."""
