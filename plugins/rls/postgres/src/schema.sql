-- Version 1. A later release upgrades it in place, and raises facility.version.
--
-- Advisory locks with one key are locks on records. Those with two keys are, by the first:
--   1717764096  the creation of this schema
--   1717764097  a sphere, shared by the sessions that have locks in it, and held alone by utilities
--   1717764098  a sphere, shared by the sessions that have rows in `locks` for it

DO $$ BEGIN
    -- CREATE SCHEMA IF NOT EXISTS would need a privilege even if an administrator has made it.
    IF to_regnamespace('filectl') IS NULL THEN CREATE SCHEMA filectl; END IF;
END $$;

CREATE TABLE filectl.facility (
    version integer NOT NULL,
    identity uuid NOT NULL DEFAULT gen_random_uuid(),
    generation bigint NOT NULL DEFAULT 0,
    catalog bytea NOT NULL DEFAULT ''
);
INSERT INTO filectl.facility (version) VALUES (1);

CREATE TABLE filectl.spheres (
    sphere bigint PRIMARY KEY,
    stamp bigint NOT NULL,
    -- Of an ESDS: where its next record goes, and where its last went.
    tail bigint[] NOT NULL DEFAULT '{}',
    last_tail bigint[],
    -- Of a table with a limit: its records plus its vacancies, or NULL if they must be counted.
    places bigint
);

-- A NULL record is an RBA that was reserved, and whose write has not committed.
CREATE TABLE filectl.records (
    sphere bigint NOT NULL,
    id bytea NOT NULL,
    record bytea,
    PRIMARY KEY (sphere, id)
) WITH (fillfactor = 90);

-- Alternate indexes. A place is the alternate key, an arrival number in 8 bytes, and the id.
CREATE TABLE filectl.pointers (
    alternate bigint NOT NULL,
    place bytea NOT NULL,
    id bytea NOT NULL,
    PRIMARY KEY (alternate, place)
);
CREATE INDEX ON filectl.pointers (alternate, id);
CREATE SEQUENCE filectl.arrivals;

-- An add to a table with a limit uses up a row, and a delete leaves one. So the limit is exact
-- through backouts and crashes, and no two units of work wait for one counter.
CREATE TABLE filectl.vacancies (sphere bigint NOT NULL);
CREATE INDEX ON filectl.vacancies (sphere);

-- The spheres from which a record has been deleted. It has no unique key for anybody to wait on.
CREATE TABLE filectl.thinned (sphere bigint NOT NULL);
CREATE INDEX ON filectl.thinned (sphere);

-- Record locks that a large unit of work has moved out of shared memory. A lock is an insert that
-- has not committed, and its row is deleted at once, so the table always looks empty.
CREATE TABLE filectl.locks (name bigint PRIMARY KEY);

-- How many one-phase commits each connection has made, for a region that missed the last answer.
CREATE TABLE filectl.outcomes (
    link text PRIMARY KEY,
    commits bigint NOT NULL,
    fenced boolean NOT NULL DEFAULT false
) WITH (fillfactor = 20);

-- Takes a sphere's lock. It returns an outcome as `take` does.
CREATE FUNCTION filectl.join(a_sphere bigint, a_stamp bigint, a_alone boolean, a_wait_ms bigint)
RETURNS integer LANGUAGE plpgsql AS $$ BEGIN
    IF a_wait_ms > 0 THEN
        PERFORM set_config('lock_timeout', a_wait_ms::text, true);
        PERFORM CASE WHEN a_alone THEN pg_advisory_lock(1717764097, a_sphere::integer)
            ELSE pg_advisory_lock_shared(1717764097, a_sphere::integer) END;
    ELSIF a_alone OR NOT pg_try_advisory_lock_shared(1717764097, a_sphere::integer) THEN
        RETURN 2;
    END IF;
    PERFORM FROM filectl.spheres WHERE sphere = a_sphere AND stamp = a_stamp;
    IF FOUND THEN RETURN 0; END IF;
    PERFORM CASE WHEN a_alone THEN pg_advisory_unlock(1717764097, a_sphere::integer)
        ELSE pg_advisory_unlock_shared(1717764097, a_sphere::integer) END;
    RETURN 3;
END $$;

-- The record with an id, or the id that has a key of a unique alternate index.
CREATE FUNCTION filectl.look_up(a_sphere bigint, a_index bigint, a_key bytea) RETURNS bytea
LANGUAGE plpgsql STABLE AS $$ BEGIN
    IF a_index = 0 THEN
        RETURN (SELECT record FROM filectl.records WHERE sphere = a_sphere AND id = a_key);
    END IF;
    RETURN (SELECT id FROM filectl.pointers
        WHERE alternate = a_index AND place > a_key AND place < a_key || '\x80'::bytea
        ORDER BY place LIMIT 1);
END $$;

-- Waits out, or if a_wait is false only looks for, another session's row in `locks`.
CREATE FUNCTION filectl.probe(a_name bigint, a_wait boolean) RETURNS boolean
LANGUAGE plpgsql AS $$ BEGIN
    IF NOT a_wait THEN SET LOCAL lock_timeout = 5; END IF;
    INSERT INTO filectl.locks VALUES (a_name) ON CONFLICT DO NOTHING;
    -- Rolls this block back to its savepoint.
    RAISE SQLSTATE 'FC000';
EXCEPTION
    WHEN SQLSTATE 'FC000' THEN RETURN true;
    WHEN lock_not_available THEN IF a_wait THEN RAISE; END IF; RETURN false;
END $$;

CREATE FUNCTION filectl.release(a_name bigint, a_exclusive boolean) RETURNS boolean
LANGUAGE sql AS $$
    SELECT CASE WHEN a_exclusive THEN pg_advisory_unlock(a_name)
        ELSE pg_advisory_unlock_shared(a_name) END
$$;

-- Locks a name, then looks up the key if there is one. With a stamp it first joins the sphere. The
-- outcome is 0 for granted, 1 for busy, 2 for busy before it could join, and 3 for stale.
CREATE FUNCTION filectl.take(
    a_sphere bigint, a_stamp bigint, a_name bigint, a_exclusive boolean, a_wait_ms bigint,
    a_index bigint, a_key bytea, OUT outcome integer, OUT value bytea
) LANGUAGE plpgsql AS $$
DECLARE
    waits boolean := a_wait_ms > 0;
    done boolean;
BEGIN
    IF waits THEN PERFORM set_config('lock_timeout', a_wait_ms::text, true); END IF;
    IF a_stamp IS NOT NULL THEN
        outcome := filectl.join(a_sphere, a_stamp, false, a_wait_ms);
        IF outcome <> 0 THEN RETURN; END IF;
    END IF;
    outcome := 1;
    IF waits AND a_exclusive THEN PERFORM pg_advisory_lock(a_name);
    ELSIF waits THEN PERFORM pg_advisory_lock_shared(a_name);
    ELSIF a_exclusive THEN IF NOT pg_try_advisory_lock(a_name) THEN RETURN; END IF;
    ELSIF NOT pg_try_advisory_lock_shared(a_name) THEN RETURN;
    END IF;
    -- Whoever moves a lock to `locks` shares this one before it lets the advisory lock go.
    IF pg_try_advisory_lock(1717764098, a_sphere::integer) THEN
        done := pg_advisory_unlock(1717764098, a_sphere::integer);
    ELSIF NOT filectl.probe(a_name, waits) THEN
        done := filectl.release(a_name, a_exclusive);
        RETURN;
    END IF;
    outcome := 0;
    -- A statement of its own, so that its snapshot is taken after the lock.
    IF a_index = 0 THEN
        SELECT record INTO value FROM filectl.records WHERE sphere = a_sphere AND id = a_key;
    ELSIF a_index IS NOT NULL THEN
        SELECT filectl.look_up(a_sphere, a_index, a_key) INTO value;
    END IF;
END $$;

-- Moves exclusive locks to `locks`, until the end of the transaction.
CREATE FUNCTION filectl.spill(a_spheres bigint[], a_names bigint[]) RETURNS void
LANGUAGE plpgsql AS $$ BEGIN
    PERFORM pg_advisory_xact_lock_shared(1717764098, s::integer) FROM unnest(a_spheres) s;
    INSERT INTO filectl.locks SELECT unnest(a_names);
    DELETE FROM filectl.locks WHERE name = ANY (a_names);
    PERFORM pg_advisory_unlock(n) FROM unnest(a_names) n;
END $$;

-- Passes the session's locks to its transaction, for PREPARE TRANSACTION to keep.
CREATE FUNCTION filectl.bequeath(a_spheres bigint[], a_names bigint[]) RETURNS void
LANGUAGE plpgsql AS $$ BEGIN
    PERFORM pg_advisory_xact_lock_shared(1717764097, s::integer) FROM unnest(a_spheres) s;
    PERFORM pg_advisory_xact_lock(n) FROM unnest(a_names) n;
    PERFORM pg_advisory_unlock_all();
END $$;

-- Makes changes in order. With a_vacancy it first uses up one of that sphere's, and if there is
-- none it does nothing and returns false. The verbs are those of `Verb` in session/change.rs.
CREATE FUNCTION filectl.apply(
    a_vacancy bigint, a_verbs smallint[], a_spaces bigint[], a_ids bytea[], a_values bytea[]
) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    e record;
BEGIN
    IF a_vacancy IS NOT NULL THEN
        DELETE FROM filectl.vacancies WHERE ctid = (SELECT ctid FROM filectl.vacancies
            WHERE sphere = a_vacancy LIMIT 1 FOR UPDATE SKIP LOCKED);
        IF NOT FOUND THEN RETURN false; END IF;
    END IF;
    FOR e IN SELECT * FROM unnest(a_verbs, a_spaces, a_ids, a_values) AS u(verb, space, id, value)
    LOOP
        IF e.verb = 0 THEN
            INSERT INTO filectl.records VALUES (e.space, e.id, e.value);
        ELSIF e.verb = 1 THEN
            UPDATE filectl.records SET record = e.value WHERE sphere = e.space AND id = e.id;
            IF NOT FOUND THEN RAISE 'a locked record has gone'; END IF;
        ELSIF e.verb = 2 THEN
            DELETE FROM filectl.records WHERE sphere = e.space AND id = e.id;
            INSERT INTO filectl.thinned SELECT e.space
                WHERE NOT EXISTS (SELECT FROM filectl.thinned WHERE sphere = e.space);
        ELSIF e.verb = 3 THEN
            INSERT INTO filectl.vacancies VALUES (e.space);
        ELSIF e.verb = 4 THEN
            DELETE FROM filectl.pointers WHERE alternate = e.space AND id = e.id
                AND substr(place, 1, length(e.value)) = e.value;
        -- A stale index may have the pointer already.
        ELSIF NOT EXISTS (SELECT FROM filectl.pointers WHERE alternate = e.space AND id = e.id
                AND substr(place, 1, length(e.value)) = e.value) THEN
            INSERT INTO filectl.pointers
                VALUES (e.space, e.value || int8send(nextval('filectl.arrivals')) || e.id, e.id);
        END IF;
    END LOOP;
    RETURN true;
END $$;

-- Makes more vacancies, unless the table has all its places. Returns whether it has made any.
CREATE FUNCTION filectl.widen(a_sphere bigint, a_limit bigint) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    has bigint;
    more bigint;
BEGIN
    SELECT places INTO has FROM filectl.spheres WHERE sphere = a_sphere FOR UPDATE;
    IF has IS NULL THEN
        SELECT (SELECT count(*) FROM filectl.records WHERE sphere = a_sphere)
            + (SELECT count(*) FROM filectl.vacancies WHERE sphere = a_sphere) INTO has;
    END IF;
    more := greatest(least(a_limit - has, 256), 0);
    INSERT INTO filectl.vacancies SELECT a_sphere FROM generate_series(1, more);
    UPDATE filectl.spheres SET places = has + more
        WHERE sphere = a_sphere AND places IS DISTINCT FROM has + more;
    RETURN more > 0;
END $$;

-- An ESDS's tail after one more record, and then that record's RBA. A tail is its last control
-- interval, the bytes of records and of RDFs there, its last length, and how many in a row have it.
-- A load places records with `Tail::add`, which this must match.
CREATE FUNCTION filectl.advance(a_tail bigint[], a_size bigint, a_length bigint) RETURNS bigint[]
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    t bigint[] := a_tail || '{0,0,0,0,0}'::bigint[];
    bytes bigint := greatest(a_length, 1);
    fresh bigint := t[1] + sign(t[5])::bigint;
    run bigint := CASE WHEN bytes = t[4] THEN t[5] + 1 ELSE 1 END;
    control bigint := t[3] + CASE WHEN run > 2 THEN 0 ELSE 3 END;
BEGIN
    IF bytes + 7 > a_size THEN
        RETURN ARRAY[fresh + (bytes + a_size - 11) / (a_size - 10), 0, 0, 0, 0, fresh * a_size];
    ELSIF t[2] + bytes + control + 4 > a_size THEN
        RETURN ARRAY[fresh, bytes, 3, bytes, 1, fresh * a_size];
    END IF;
    RETURN ARRAY[t[1], t[2] + bytes, control, bytes, run, t[1] * a_size + t[2]];
END $$;

-- Reserves an RBA, and with a_lock tries for its lock. The stamp and the outcome are as in `take`.
-- The commit of the record makes this durable too.
CREATE FUNCTION filectl.reserve(
    a_sphere bigint, a_stamp bigint, a_size bigint, a_length bigint, a_lock boolean,
    OUT outcome integer, OUT address bigint, OUT was bigint[], OUT is_now bigint[]
) LANGUAGE plpgsql AS $$
DECLARE
    digest bytea;
BEGIN
    IF a_stamp IS NOT NULL THEN
        outcome := filectl.join(a_sphere, a_stamp, false, 0);
        IF outcome <> 0 THEN RETURN; END IF;
    END IF;
    SET LOCAL synchronous_commit = off;
    UPDATE filectl.spheres SET last_tail = tail, tail = filectl.advance(tail, a_size, a_length)
        WHERE sphere = a_sphere RETURNING last_tail, tail INTO STRICT was, is_now;
    address := is_now[6];
    INSERT INTO filectl.records VALUES (a_sphere, int8send(address), NULL);
    outcome := 1;
    IF a_lock THEN
        -- As `lock_name` in session/lock.rs.
        digest := substr(sha256(int8send(a_sphere) || int4send(0) || int8send(address)), 1, 8);
        outcome := (filectl.take(a_sphere, NULL, ('x' || encode(digest, 'hex'))::bit(64)::bigint,
            true, 0, NULL, NULL)).outcome;
    END IF;
END $$;

-- Gives an RBA back, if the tail is still where its reservation left it.
CREATE FUNCTION filectl.unreserve(a_sphere bigint, a_id bytea, a_was bigint[], a_is bigint[])
RETURNS void LANGUAGE plpgsql AS $$ BEGIN
    SET LOCAL synchronous_commit = off;
    UPDATE filectl.spheres SET tail = a_was WHERE sphere = a_sphere AND tail = a_is;
    IF FOUND THEN DELETE FROM filectl.records WHERE sphere = a_sphere AND id = a_id; END IF;
END $$;

-- Notes a one-phase commit in its own transaction, unless its region has asked for the outcome.
CREATE FUNCTION filectl.mark(a_link text, a_commits bigint) RETURNS void
LANGUAGE plpgsql AS $$ BEGIN
    UPDATE filectl.outcomes SET commits = a_commits WHERE link = a_link AND NOT fenced;
    IF NOT FOUND THEN INSERT INTO filectl.outcomes VALUES (a_link, a_commits); END IF;
END $$;

-- Ends the connections of a region's earlier runs, so that none can still prepare or commit.
CREATE FUNCTION filectl.fence(a_region text, a_epoch integer) RETURNS void
LANGUAGE plpgsql AS $$ BEGIN
    SET LOCAL synchronous_commit = off;
    PERFORM pg_terminate_backend(pid, 5000) FROM pg_stat_activity
        WHERE CASE WHEN starts_with(application_name, a_region || ' ')
            THEN split_part(application_name, ' ', 3)::integer < a_epoch END;
    DELETE FROM filectl.outcomes WHERE link IN (SELECT link FROM filectl.outcomes
        WHERE starts_with(link, a_region || ' ') AND split_part(link, ' ', 3)::integer < a_epoch
        FOR UPDATE SKIP LOCKED);
END $$;

CREATE FUNCTION filectl.empty(a_sphere bigint) RETURNS void LANGUAGE sql AS $$
    DELETE FROM filectl.records WHERE sphere = a_sphere;
    DELETE FROM filectl.vacancies WHERE sphere = a_sphere;
    DELETE FROM filectl.thinned WHERE sphere = a_sphere;
$$;

-- Replaces the catalog if it is at this generation, and drops what it no longer names.
CREATE FUNCTION filectl.publish(
    a_generation bigint, a_catalog bytea, a_spheres bigint[], a_stamps bigint[], a_indexes bigint[]
) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    one bigint;
BEGIN
    UPDATE filectl.facility SET generation = generation + 1, catalog = a_catalog
        WHERE generation = a_generation;
    IF NOT FOUND THEN RETURN false; END IF;
    FOR one IN DELETE FROM filectl.spheres WHERE sphere <> ALL (a_spheres) RETURNING sphere LOOP
        PERFORM filectl.empty(one);
    END LOOP;
    UPDATE filectl.spheres s SET stamp = u.stamp FROM unnest(a_spheres, a_stamps) u(sphere, stamp)
        WHERE s.sphere = u.sphere AND s.stamp <> u.stamp;
    INSERT INTO filectl.spheres SELECT * FROM unnest(a_spheres, a_stamps) u(sphere, stamp)
        WHERE NOT EXISTS (SELECT FROM filectl.spheres s WHERE s.sphere = u.sphere);
    one := 0;
    LOOP
        SELECT min(alternate) INTO one FROM filectl.pointers WHERE alternate > one;
        EXIT WHEN one IS NULL;
        IF one <> ALL (a_indexes) THEN DELETE FROM filectl.pointers WHERE alternate = one; END IF;
    END LOOP;
    RETURN true;
END $$;
