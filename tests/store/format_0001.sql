-- A database as format 0001 wrote it. Never regenerate it: every later version must open it.
BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL,
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0001');
CREATE TABLE audit (
	seq INTEGER NOT NULL,
	created BIGINT NOT NULL,
	operator TEXT NOT NULL,
	action TEXT NOT NULL,
	client TEXT,
	dataset TEXT,
	detail TEXT NOT NULL,
	PRIMARY KEY (seq)
);
INSERT INTO "audit" VALUES(1,1797832381109,'olga','dataset add',NULL,'clinic','no cap');
INSERT INTO "audit" VALUES(2,1797832381136,'olga','client add','ada',NULL,'not trusted');
INSERT INTO "audit" VALUES(3,1797832381151,'olga','grant','ada','clinic','total 1');
INSERT INTO "audit" VALUES(4,1797832381167,'olga','client add','bob',NULL,'not trusted');
INSERT INTO "audit" VALUES(5,1797832381186,'olga','grant','bob','clinic','total 1');
INSERT INTO "audit" VALUES(6,1797832381192,'olga','operator add',NULL,NULL,'olga');
INSERT INTO "audit" VALUES(7,1797832381203,'olga','dataset cap',NULL,'clinic','cap 1.5 (was: no cap)');
INSERT INTO "audit" VALUES(8,1797832381331,'olga','client remove','bob',NULL,'');
CREATE TABLE chunks (
	load_id BIGINT NOT NULL,
	position INTEGER NOT NULL,
	data BLOB NOT NULL,
	PRIMARY KEY (load_id, position),
	FOREIGN KEY(load_id) REFERENCES loads (id)
);
INSERT INTO "chunks" VALUES(6887948333189636690,0,X'70726976617465006F6E65');
INSERT INTO "chunks" VALUES(6887948333189636690,1,X'');
INSERT INTO "chunks" VALUES(6887948333189636690,2,X'70726976617465FF74776F');
CREATE TABLE clients (
	id INTEGER NOT NULL,
	name TEXT NOT NULL,
	key_hash TEXT,
	trusted BOOLEAN NOT NULL,
	removed BOOLEAN NOT NULL,
	created BIGINT NOT NULL,
	turn BIGINT NOT NULL,
	PRIMARY KEY (id),
	UNIQUE (name),
	UNIQUE (key_hash)
);
INSERT INTO "clients" VALUES(1,'ada','ec0173d8af8537705613d3dda775e34684fa74bfeb45626d84476fc67ebce2d1',0,0,1797832381135,0);
INSERT INTO "clients" VALUES(2,'bob',NULL,0,1,1797832381167,0);
CREATE TABLE datasets (
	id INTEGER NOT NULL,
	name TEXT NOT NULL,
	load_id BIGINT,
	cap TEXT,
	spent TEXT NOT NULL,
	queries BIGINT NOT NULL,
	created BIGINT NOT NULL,
	PRIMARY KEY (id),
	UNIQUE (name),
	UNIQUE (load_id),
	FOREIGN KEY(load_id) REFERENCES loads (id)
);
INSERT INTO "datasets" VALUES(1,'clinic',6887948333189636690,'1.5','1.0100000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000001',5,1797832381100);
CREATE TABLE failed_sign_ins (
	seq INTEGER NOT NULL,
	address TEXT NOT NULL,
	created BIGINT NOT NULL,
	PRIMARY KEY (seq)
);
CREATE TABLE grants (
	client_id INTEGER NOT NULL,
	dataset_id INTEGER NOT NULL,
	active BOOLEAN NOT NULL,
	total TEXT NOT NULL,
	spent TEXT NOT NULL,
	queries BIGINT NOT NULL,
	last_query BIGINT,
	PRIMARY KEY (client_id, dataset_id),
	FOREIGN KEY(client_id) REFERENCES clients (id),
	FOREIGN KEY(dataset_id) REFERENCES datasets (id)
);
INSERT INTO "grants" VALUES(1,1,1,'1','0.3100000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000001',4,1797832381288);
INSERT INTO "grants" VALUES(2,1,0,'1','0.7',1,1797832381305);
CREATE TABLE jobs (
	seq INTEGER NOT NULL,
	client_id INTEGER NOT NULL,
	data BLOB NOT NULL,
	PRIMARY KEY (seq),
	FOREIGN KEY(seq) REFERENCES ledger (seq),
	FOREIGN KEY(client_id) REFERENCES clients (id)
);
INSERT INTO "jobs" VALUES(4,1,X'6A6F62');
CREATE TABLE ledger (
	seq INTEGER NOT NULL,
	id TEXT NOT NULL,
	client_id INTEGER NOT NULL,
	dataset_id INTEGER NOT NULL,
	idempotency_hash TEXT,
	epsilon TEXT NOT NULL,
	mechanism TEXT NOT NULL,
	evaluation TEXT NOT NULL,
	seconds DOUBLE NOT NULL,
	created BIGINT NOT NULL,
	status TEXT NOT NULL,
	replica TEXT,
	started BIGINT,
	finished BIGINT,
	answer TEXT,
	error TEXT,
	pickle_sha256 TEXT,
	source TEXT,
	PRIMARY KEY (seq),
	UNIQUE (id),
	FOREIGN KEY(client_id) REFERENCES clients (id),
	FOREIGN KEY(dataset_id) REFERENCES datasets (id)
);
INSERT INTO "ledger" VALUES(1,'00000000000000000000000000000004',1,1,'a7937b64b8caa58f03721bb6bacf5c78cb235febe0e70b1b84cd99541461a08e','0.1','l0','region',0.25,1797832381221,'done','here',1797832381221,1797832381242,'{"value": 4.5, "interval": [1.5, 7.5], "mechanism": "l0", "evaluation": "region", "epsilon": "0.1", "warnings": [], "id": null}',NULL,NULL,'lambda x: x[0]');
INSERT INTO "ledger" VALUES(2,'00000000000000000000000000000005',1,1,NULL,'1E-100','l0','region',0.25,1797832381253,'failed','here',1797832381253,1797832381265,NULL,'It ran out of time.','709e80c88487a2411e1ee4dfb9f22a861492d20c4765150c0c794abd70f8147c',NULL);
INSERT INTO "ledger" VALUES(3,'00000000000000000000000000000006',1,1,NULL,'0.2','l0','region',0.25,1797832381273,'running','here',1797832381273,NULL,NULL,NULL,NULL,'lambda x: x[0]');
INSERT INTO "ledger" VALUES(4,'00000000000000000000000000000007',1,1,NULL,'0.01','l0','region',0.25,1797832381288,'queued',NULL,NULL,NULL,NULL,NULL,NULL,'lambda x: x[0]');
INSERT INTO "ledger" VALUES(5,'00000000000000000000000000000008',2,1,NULL,'0.7','l0','region',0.25,1797832381305,'running','here',1797832381305,NULL,NULL,NULL,NULL,'lambda x: x[0]');
CREATE TABLE loads (
	id BIGINT NOT NULL,
	name TEXT NOT NULL,
	public_schema TEXT NOT NULL,
	capacity BIGINT NOT NULL,
	created BIGINT NOT NULL,
	PRIMARY KEY (id)
);
INSERT INTO "loads" VALUES(6887948333189636690,'clinic','{"max_count":9,"columns":{"ward":{"values":["é","007",1,2.5],"bounds":null,"bins":null}},"dimension":null,"person":null,"max_rows_per_person":1,"max_rows":null}',100000,1797832381073);
CREATE TABLE operators (
	id INTEGER NOT NULL,
	name TEXT NOT NULL,
	key_hash TEXT,
	created BIGINT NOT NULL,
	PRIMARY KEY (id),
	UNIQUE (name),
	UNIQUE (key_hash)
);
INSERT INTO "operators" VALUES(1,'olga','d207da099adcc79064cc12e50221c8f5f9d8b590199507f0182b6b92a488c9d8',1797832381191);
CREATE TABLE replicas (
	id TEXT NOT NULL,
	seen BIGINT NOT NULL,
	steady_since BIGINT NOT NULL,
	PRIMARY KEY (id)
);
CREATE TABLE sessions (
	token_hash TEXT NOT NULL,
	operator_id INTEGER NOT NULL,
	expires BIGINT NOT NULL,
	PRIMARY KEY (token_hash),
	FOREIGN KEY(operator_id) REFERENCES operators (id)
);
CREATE TABLE spending (
	client_id INTEGER NOT NULL,
	dataset_id INTEGER NOT NULL,
	day DATE NOT NULL,
	spent TEXT NOT NULL,
	queries BIGINT NOT NULL,
	PRIMARY KEY (client_id, dataset_id, day),
	FOREIGN KEY(client_id) REFERENCES clients (id),
	FOREIGN KEY(dataset_id) REFERENCES datasets (id)
);
INSERT INTO "spending" VALUES(1,1,'2026-12-21','0.3100000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000001',4);
INSERT INTO "spending" VALUES(2,1,'2026-12-21','0.7',1);
CREATE UNIQUE INDEX ledger_by_key ON ledger (client_id, idempotency_hash);
CREATE INDEX ledger_by_grant ON ledger (client_id, dataset_id, seq);
CREATE INDEX ledger_by_client ON ledger (client_id, seq);
CREATE INDEX ledger_by_dataset ON ledger (dataset_id, seq);
CREATE INDEX ledger_by_status ON ledger (status, seq);
CREATE INDEX ledger_by_kind ON ledger (mechanism, status, seq);
CREATE INDEX ledger_by_client_kind ON ledger (client_id, mechanism, status, seq);
CREATE INDEX ledger_by_dataset_kind ON ledger (dataset_id, mechanism, status, seq);
CREATE INDEX ledger_by_grant_kind ON ledger (client_id, dataset_id, mechanism, status, seq);
CREATE INDEX ledger_by_time ON ledger (created, seq);
CREATE INDEX jobs_by_client ON jobs (client_id, seq);
CREATE INDEX audit_by_client ON audit (client, seq);
CREATE INDEX audit_by_dataset ON audit (dataset, seq);
CREATE INDEX failed_sign_ins_by_address ON failed_sign_ins (address, created);
CREATE INDEX failed_sign_ins_by_time ON failed_sign_ins (created);
CREATE TRIGGER audit_no_delete BEFORE DELETE ON audit FOR EACH ROW WHEN (TRUE) BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END;
CREATE TRIGGER ledger_no_delete BEFORE DELETE ON ledger FOR EACH ROW WHEN (TRUE) BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END;
CREATE TRIGGER spending_no_delete BEFORE DELETE ON spending FOR EACH ROW WHEN (TRUE) BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END;
CREATE TRIGGER grants_no_delete BEFORE DELETE ON grants FOR EACH ROW WHEN (TRUE) BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END;
CREATE TRIGGER clients_no_delete BEFORE DELETE ON clients FOR EACH ROW WHEN (TRUE) BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END;
CREATE TRIGGER datasets_no_delete BEFORE DELETE ON datasets FOR EACH ROW WHEN (TRUE) BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END;
CREATE TRIGGER audit_no_update BEFORE UPDATE ON audit FOR EACH ROW WHEN (TRUE) BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END;
CREATE TRIGGER ledger_fixed_charge BEFORE UPDATE OF seq, id, client_id, dataset_id, idempotency_hash, epsilon, mechanism, evaluation, seconds, created, pickle_sha256, source ON ledger FOR EACH ROW WHEN (TRUE) BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END;
CREATE TRIGGER ledger_fixed_ending BEFORE UPDATE ON ledger FOR EACH ROW WHEN (OLD.status IN ('done', 'failed')) BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END;
CREATE TRIGGER ledger_runs_once BEFORE UPDATE ON ledger FOR EACH ROW WHEN (NEW.status = 'queued') BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END;
CREATE TRIGGER clients_fixed_name BEFORE UPDATE OF id, name ON clients FOR EACH ROW WHEN (TRUE) BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END;
CREATE TRIGGER datasets_fixed_name BEFORE UPDATE OF id, name ON datasets FOR EACH ROW WHEN (TRUE) BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END;
CREATE TRIGGER grants_fixed_owner BEFORE UPDATE OF client_id, dataset_id ON grants FOR EACH ROW WHEN (TRUE) BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END;
CREATE TRIGGER grants_no_refund BEFORE UPDATE OF spent ON grants FOR EACH ROW WHEN (CAST(NEW.spent AS REAL) < CAST(OLD.spent AS REAL) * (1 - 1e-12)) BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END;
CREATE TRIGGER datasets_no_refund BEFORE UPDATE OF spent ON datasets FOR EACH ROW WHEN (CAST(NEW.spent AS REAL) < CAST(OLD.spent AS REAL) * (1 - 1e-12)) BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END;
CREATE TRIGGER spending_no_refund BEFORE UPDATE OF spent ON spending FOR EACH ROW WHEN (CAST(NEW.spent AS REAL) < CAST(OLD.spent AS REAL) * (1 - 1e-12)) BEGIN SELECT RAISE(ABORT, 'this record is permanent'); END;
COMMIT;
