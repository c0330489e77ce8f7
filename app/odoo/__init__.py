"""The connector behind `fractile odoo`: a client of Odoo's API and of Fractile's, with no state of its own."""
