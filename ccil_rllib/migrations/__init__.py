"""Everything that knows an earlier format. It returns today's."""
