-- A database of format 2, as the server wrote it. It must open whole in every later version.
PRAGMA user_version = 2;
BEGIN TRANSACTION;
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
INSERT INTO "attempts" VALUES('job',0,1,0,'a','volunteer','process',0.0,1000000000.0,1000000000.0,1,'',0,0,'',0.0,0);
INSERT INTO "attempts" VALUES('job',1,1,0,'a','volunteer','process',0.0,1000000000.0,NULL,NULL,'',0,0,'',0.0,0);
CREATE TABLE backups (
    id TEXT PRIMARY KEY,
    expires_at DOUBLE PRECISION NOT NULL
);
CREATE TABLE batches (
    job_id TEXT NOT NULL,
    id TEXT NOT NULL,
    first_index BIGINT NOT NULL,
    PRIMARY KEY (job_id, id)
);
INSERT INTO "batches" VALUES('job','batch',0);
CREATE TABLE checkpoints (
    job_id TEXT NOT NULL,
    task BIGINT NOT NULL,
    attempt BIGINT NOT NULL,
    number BIGINT NOT NULL,
    arrived_at DOUBLE PRECISION NOT NULL,
    progress DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (job_id, task, attempt, number)
);
INSERT INTO "checkpoints" VALUES('job',1,1,1,1000000000.0,5.0);
CREATE TABLE counters (
    job_id TEXT NOT NULL,
    name TEXT NOT NULL,
    amount DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (job_id, name)
);
INSERT INTO "counters" VALUES('job','n',2.0);
CREATE TABLE element_pins (
    holder TEXT NOT NULL,
    digest TEXT NOT NULL,
    number BIGINT NOT NULL,
    expires_at DOUBLE PRECISION,
    PRIMARY KEY (holder, digest)
);
INSERT INTO "element_pins" VALUES('attempt job-1-1','4ba69735ca53765ed6a709edb56c6ea236b7193a3b29a6b390c346f0f4340e4e',1,NULL);
CREATE TABLE element_uses (
    job_id TEXT NOT NULL,
    task BIGINT NOT NULL,
    kind TEXT NOT NULL,
    digest TEXT NOT NULL,
    owner TEXT NOT NULL,
    PRIMARY KEY (job_id, task, kind, digest)
);
INSERT INTO "element_uses" VALUES('job',1,'state','4ba69735ca53765ed6a709edb56c6ea236b7193a3b29a6b390c346f0f4340e4e','researcher');
CREATE TABLE elements (
    digest TEXT PRIMARY KEY,
    size BIGINT NOT NULL
);
INSERT INTO "elements" VALUES('4ba69735ca53765ed6a709edb56c6ea236b7193a3b29a6b390c346f0f4340e4e',5);
CREATE TABLE files (
    name TEXT PRIMARY KEY,
    digest TEXT UNIQUE,
    reserved_until DOUBLE PRECISION
);
INSERT INTO "files" VALUES('4ba69735ca53765ed6a709edb56c6ea236b7193a3b29a6b390c346f0f4340e4e-97f25dafd600bf55','4ba69735ca53765ed6a709edb56c6ea236b7193a3b29a6b390c346f0f4340e4e',NULL);
CREATE TABLE grid (
    epoch BIGINT NOT NULL,
    authority TEXT,
    mark TEXT
);
INSERT INTO "grid" VALUES(0,NULL,NULL);
CREATE TABLE inputs (
    job_id TEXT NOT NULL,
    task BIGINT NOT NULL,
    parameters BLOB NOT NULL,
    elements BLOB NOT NULL,
    PRIMARY KEY (job_id, task)
);
INSERT INTO "inputs" VALUES('job',0,X'C402696E',X'90');
INSERT INTO "inputs" VALUES('job',1,X'C402696E',X'90');
INSERT INTO "inputs" VALUES('job',2,X'C402696E',X'90');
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
INSERT INTO "jobs" VALUES(1,'job','researcher','cccccccccccccccccccccccccccccccccccccccccccccccccccccccccccccccc',1,'m:T','{"name": "", "attributes": {}, "priority": 0, "runtime": "auto", "requires": ["numpy"], "memory_mb": 512, "checkpoint_interval": 30.0, "max_fails": 0, "max_retries": 3, "replicas": null, "quorum": 1, "tolerance": 0.0, "tags": [], "prefer": "priority", "start_after": null, "start_offset": 0.0, "end_before": null, "timeout": null, "max_timeouts": 0, "recycle": {}}',0,1000000000.0,3,NULL,'',X'','[]',3,1,0,0);
CREATE TABLE output (
    job_id TEXT NOT NULL,
    task BIGINT NOT NULL,
    attempt BIGINT NOT NULL,
    reach BIGINT NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (job_id, task, attempt, reach)
);
INSERT INTO "output" VALUES('job',0,1,6,X'68656C6C6F0A');
CREATE TABLE preconditions (
    job_id TEXT NOT NULL,
    awaited_job TEXT NOT NULL,
    awaited_task BIGINT NOT NULL,
    PRIMARY KEY (job_id, awaited_job, awaited_task)
);
CREATE TABLE providers (
    id TEXT PRIMARY KEY,
    owner TEXT NOT NULL,
    offer TEXT NOT NULL,
    seen_at DOUBLE PRECISION NOT NULL,
    priority BIGINT NOT NULL,
    drained INTEGER NOT NULL
);
INSERT INTO "providers" VALUES('a','volunteer','{"name": "a", "slots": 1, "memory_mb": 1024, "runtimes": {"process": {"numpy": "2"}}, "tags": [], "speed": 1.0, "trusted_keys": [], "platform": ["", [], [], 0]}',1000000000.0,0,0);
CREATE TABLE servers (
    address TEXT PRIMARY KEY,
    seen_at DOUBLE PRECISION NOT NULL
);
INSERT INTO "servers" VALUES('127.0.0.1:7420',1000000000.0);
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
INSERT INTO "standings" VALUES('volunteer',0,0,0,0.0,0,0.0);
CREATE TABLE tallies (
    owner TEXT PRIMARY KEY,
    jobs BIGINT NOT NULL DEFAULT 0,
    tasks BIGINT NOT NULL DEFAULT 0,
    completed BIGINT NOT NULL DEFAULT 0,
    failed BIGINT NOT NULL DEFAULT 0,
    canceled BIGINT NOT NULL DEFAULT 0
);
INSERT INTO "tallies" VALUES('researcher',1,3,1,0,0);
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
INSERT INTO "tasks" VALUES('job',0,3,0.0,NULL,X'C404646F6E65',NULL,NULL,NULL);
INSERT INTO "tasks" VALUES('job',1,2,6.0,9.0,X'C406736F20666172',NULL,NULL,X'83AD7265706C696361735F6D61646501AD617474656D7074735F6D61646501A87265706C696361739187A66E756D62657200A870726F6772657373CB4018000000000000A5746F74616CCB4022000000000000A66F776E65727391A9766F6C756E74656572AA636865636B706F696E7484AA7461736B5F636C617373A36D3A55AA706172616D657465727392D9403462613639373335636135333736356564366137303965646235366336656132333662373139336133623239613662333930633334366630663433343065346505A870726F6772657373CB4014000000000000A8636F756E7465727381A16ECB3FF0000000000000A7726573756C7473C406736F20666172A7617474656D70748CA66E756D62657201AB70726F76696465725F6964A161AD70726F76696465725F6E616D65A161A56F776E6572A9766F6C756E74656572A772756E74696D65A770726F63657373A96D656D6F72795F6D62CD0200AE73746172745F70726F6772657373CB0000000000000000A870726F6772657373CB4018000000000000AB61737369676E65645F6174CB41CDCD6500000000AA737461727465645F6174CB41CDCD6500000000AB72756E5F7365636F6E647301A972656C6965645F6F6EC3');
INSERT INTO "tasks" VALUES('job',2,1,0.0,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE tokens (
    hash TEXT PRIMARY KEY,
    owner TEXT NOT NULL,
    role TEXT NOT NULL,
    created_at DOUBLE PRECISION NOT NULL,
    revoked_at DOUBLE PRECISION
);
CREATE TABLE usage (
    owner TEXT PRIMARY KEY,
    ceiling BIGINT NOT NULL
);
INSERT INTO "usage" VALUES('researcher',16778216);
CREATE INDEX jobs_by_owner ON jobs (owner, number);
CREATE INDEX unfinished_jobs ON jobs (number, owner) WHERE tasks > completed + failed + canceled;
CREATE INDEX jobs_with_completed ON jobs (number, owner) WHERE completed > 0;
CREATE INDEX jobs_with_failed ON jobs (number, owner) WHERE failed > 0;
CREATE INDEX jobs_with_canceled ON jobs (number, owner) WHERE canceled > 0;
CREATE INDEX unfinished_tasks ON tasks (job_id, task) WHERE state < 3;
CREATE INDEX active_tasks ON tasks (job_id, task) WHERE state = 2;
CREATE INDEX finished_tasks ON tasks (job_id, state, task) WHERE state >= 3;
CREATE INDEX element_uses_by_digest ON element_uses (digest, owner);
CREATE INDEX element_pins_in_order ON element_pins (holder, number);
CREATE INDEX element_pins_by_digest ON element_pins (digest)
;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('jobs',1);
COMMIT;
