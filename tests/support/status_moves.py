"""The table of moves, as a trigger for the test database and as the manual's diagram.

`python -m tests.support.status_moves` prints the diagram.
"""

import psycopg

from app.domain.statuses import Move

# Tests may put a task in any state by hand, so only the relay's own connections are checked.
_TRIGGER = """
    CREATE FUNCTION public.check_move() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        IF NEW.status IS DISTINCT FROM OLD.status AND current_setting('application_name') = 'pollrelay'
            AND (coalesce(OLD.status, ''), NEW.status) NOT IN ({pairs}) THEN
            RAISE 'The table of moves has none from % to %.', OLD.status, NEW.status;
        END IF;
        RETURN NEW;
    END $$;
    CREATE TRIGGER check_move BEFORE INSERT OR UPDATE OF status ON pollrelay.tasks
    FOR EACH ROW EXECUTE FUNCTION public.check_move()
"""


def install_move_check(url):
    pairs = ", ".join(f"('{source}', '{move.target}')" for move in Move for source in move.sources or [""])
    with psycopg.connect(url) as connection:
        connection.execute(_TRIGGER.format(pairs=pairs))


def diagram():
    causes = {}
    for move in Move:
        for source in move.sources or ["[*]"]:
            if source != move.target:
                causes.setdefault(f"{source} --> {move.target}", []).append(move.cause)
    arrows = [f"    {arrow}: {', or '.join(why)}" for arrow, why in causes.items()]
    return "\n".join(["```mermaid", "stateDiagram-v2", *arrows, "```"])


if __name__ == "__main__":
    print(diagram())
