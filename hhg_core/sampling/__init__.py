"""Everything random: streams, arrangements, count tables and the breaking of ties."""
