"""The database's tables, as the steps that make them.

A database's version is the number of steps it has taken. A released step never changes: add one.
"""

_FIRST = """
CREATE TABLE tokens (
    hash TEXT PRIMARY KEY,
    owner TEXT NOT NULL,
    role TEXT NOT NULL,
    created_at DOUBLE PRECISION NOT NULL,
    revoked_at DOUBLE PRECISION
);

CREATE TABLE settings (
    name TEXT PRIMARY KEY,
    json TEXT NOT NULL
);

CREATE TABLE standings (
    owner TEXT PRIMARY KEY,
    streak BIGINT NOT NULL,
    confirmed BIGINT NOT NULL,
    outvoted BIGINT NOT NULL,
    strikes DOUBLE PRECISION NOT NULL,
    quarantined INTEGER NOT NULL,
    credit_seconds DOUBLE PRECISION NOT NULL
);

CREATE TABLE providers (
    id TEXT PRIMARY KEY,
    owner TEXT NOT NULL,
    offer TEXT NOT NULL,
    seen_at DOUBLE PRECISION NOT NULL,
    priority BIGINT NOT NULL,
    drained INTEGER NOT NULL
);

CREATE TABLE jobs (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    owner TEXT NOT NULL,
    code_digest TEXT NOT NULL,
    code_size BIGINT NOT NULL,
    task_class TEXT NOT NULL,
    options TEXT NOT NULL,
    lone INTEGER NOT NULL,
    created_at DOUBLE PRECISION NOT NULL,
    next_index BIGINT NOT NULL,
    failed_precondition TEXT,
    signer TEXT NOT NULL,
    signature BLOB NOT NULL,
    wheels TEXT NOT NULL DEFAULT '[]',
    -- Its tasks that have not been removed: all of them, and those in each final state.
    tasks BIGINT NOT NULL DEFAULT 0,
    completed BIGINT NOT NULL DEFAULT 0,
    failed BIGINT NOT NULL DEFAULT 0,
    canceled BIGINT NOT NULL DEFAULT 0
);
CREATE INDEX jobs_by_owner ON jobs (owner, number);
CREATE INDEX unfinished_jobs ON jobs (number, owner) WHERE tasks > completed + failed + canceled;
CREATE INDEX jobs_with_completed ON jobs (number, owner) WHERE completed > 0;
CREATE INDEX jobs_with_failed ON jobs (number, owner) WHERE failed > 0;
CREATE INDEX jobs_with_canceled ON jobs (number, owner) WHERE canceled > 0;

-- The sums over each owner's rows in `jobs`.
CREATE TABLE tallies (
    owner TEXT PRIMARY KEY,
    jobs BIGINT NOT NULL DEFAULT 0,
    tasks BIGINT NOT NULL DEFAULT 0,
    completed BIGINT NOT NULL DEFAULT 0,
    failed BIGINT NOT NULL DEFAULT 0,
    canceled BIGINT NOT NULL DEFAULT 0
);

-- The batches stored so far, so that one sent twice is stored once.
CREATE TABLE batches (
    job_id TEXT NOT NULL,
    id TEXT NOT NULL,
    first_index BIGINT NOT NULL,
    PRIMARY KEY (job_id, id)
);

-- What each job still waits for. A `task` of -1 is the whole job.
CREATE TABLE preconditions (
    job_id TEXT NOT NULL,
    awaited_job TEXT NOT NULL,
    awaited_task BIGINT NOT NULL,
    PRIMARY KEY (job_id, awaited_job, awaited_task)
);

CREATE TABLE counters (
    job_id TEXT NOT NULL,
    name TEXT NOT NULL,
    amount DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (job_id, name)
);

-- Apart from `tasks`, whose rows are rewritten often.
CREATE TABLE inputs (
    job_id TEXT NOT NULL,
    task BIGINT NOT NULL,
    parameters BLOB NOT NULL,
    elements BLOB NOT NULL,
    PRIMARY KEY (job_id, task)
);

-- `live` holds the replicas of an unfinished task, once it has left its job's backlog.
CREATE TABLE tasks (
    job_id TEXT NOT NULL,
    task BIGINT NOT NULL,
    state INTEGER NOT NULL,
    progress DOUBLE PRECISION NOT NULL DEFAULT 0,
    total DOUBLE PRECISION,
    results BLOB,
    reason TEXT,
    error TEXT,
    live BLOB,
    PRIMARY KEY (job_id, task)
);
CREATE INDEX unfinished_tasks ON tasks (job_id, task) WHERE state < 3;
CREATE INDEX active_tasks ON tasks (job_id, task) WHERE state = 2;
CREATE INDEX finished_tasks ON tasks (job_id, state, task) WHERE state >= 3;

CREATE TABLE attempts (
    job_id TEXT NOT NULL,
    task BIGINT NOT NULL,
    number BIGINT NOT NULL,
    replica INTEGER NOT NULL,
    provider TEXT NOT NULL,
    owner TEXT NOT NULL,
    runtime TEXT NOT NULL,
    start_progress DOUBLE PRECISION NOT NULL,
    started_at DOUBLE PRECISION NOT NULL,
    ended_at DOUBLE PRECISION,
    outcome INTEGER,
    error TEXT NOT NULL,
    round INTEGER NOT NULL,
    backup INTEGER NOT NULL,
    stop_reason TEXT NOT NULL,
    cpu_seconds DOUBLE PRECISION NOT NULL,
    outvoted INTEGER NOT NULL,
    PRIMARY KEY (job_id, task, number)
);

-- When the latest checkpoints of an attempt arrived, for people to see.
CREATE TABLE checkpoints (
    job_id TEXT NOT NULL,
    task BIGINT NOT NULL,
    attempt BIGINT NOT NULL,
    number BIGINT NOT NULL,
    arrived_at DOUBLE PRECISION NOT NULL,
    progress DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (job_id, task, attempt, number)
);

-- Pieces of what an attempt printed. `reach` counts the bytes up to a piece's end.
CREATE TABLE output (
    job_id TEXT NOT NULL,
    task BIGINT NOT NULL,
    attempt BIGINT NOT NULL,
    reach BIGINT NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (job_id, task, attempt, reach)
);

-- An element is kept while it has a use or a pin.
CREATE TABLE elements (
    digest TEXT PRIMARY KEY,
    size BIGINT NOT NULL
);

CREATE TABLE element_uses (
    job_id TEXT NOT NULL,
    task BIGINT NOT NULL,
    kind TEXT NOT NULL,
    digest TEXT NOT NULL,
    owner TEXT NOT NULL,
    PRIMARY KEY (job_id, task, kind, digest)
);
CREATE INDEX element_uses_by_digest ON element_uses (digest, owner);

CREATE TABLE element_pins (
    holder TEXT NOT NULL,
    digest TEXT NOT NULL,
    number BIGINT NOT NULL,
    expires_at DOUBLE PRECISION,
    PRIMARY KEY (holder, digest)
);
CREATE INDEX element_pins_in_order ON element_pins (holder, number);
CREATE INDEX element_pins_by_digest ON element_pins (digest)
"""

_SECOND = """
-- One row. `epoch` counts the leaders, and `mark` names a file in the grid's element store.
CREATE TABLE grid (
    epoch BIGINT NOT NULL,
    authority TEXT,
    mark TEXT
);
INSERT INTO grid (epoch) VALUES (0);

CREATE TABLE servers (
    address TEXT PRIMARY KEY,
    seen_at DOUBLE PRECISION NOT NULL
);

-- A file holds an element, or is reserved for one, or else is condemned.
CREATE TABLE files (
    name TEXT PRIMARY KEY,
    digest TEXT UNIQUE,
    reserved_until DOUBLE PRECISION
);
INSERT INTO files (name, digest) SELECT digest, digest FROM elements;

-- No fewer than the bytes that each owner has stored. Those from before are yet to be counted.
CREATE TABLE usage (
    owner TEXT PRIMARY KEY,
    ceiling BIGINT NOT NULL
);
INSERT INTO usage SELECT owner, 4000000000000000000 FROM tallies;

-- Those under way.
CREATE TABLE backups (
    id TEXT PRIMARY KEY,
    expires_at DOUBLE PRECISION NOT NULL
)
"""

STEPS = (_FIRST, _SECOND)
