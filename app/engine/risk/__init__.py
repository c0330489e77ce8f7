"""How likely a decision is to turn out worse than hindsight allows (CREDO, by Zhou, Orfanoudaki and Zhu)."""
