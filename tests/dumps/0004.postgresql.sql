SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE SCHEMA dbos;
CREATE FUNCTION dbos.enqueue_workflow(workflow_name text, queue_name text, positional_args json[] DEFAULT ARRAY[]::json[], named_args json DEFAULT '{}'::json, class_name text DEFAULT NULL::text, config_name text DEFAULT NULL::text, workflow_id text DEFAULT NULL::text, app_version text DEFAULT NULL::text, timeout_ms bigint DEFAULT NULL::bigint, deadline_epoch_ms bigint DEFAULT NULL::bigint, deduplication_id text DEFAULT NULL::text, priority integer DEFAULT NULL::integer, queue_partition_key text DEFAULT NULL::text, authenticated_user text DEFAULT NULL::text, authenticated_roles text DEFAULT NULL::text, delay_until_epoch_ms bigint DEFAULT NULL::bigint, application_name text DEFAULT NULL::text, object_name text DEFAULT NULL::text, object_id text DEFAULT NULL::text) RETURNS text
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
    v_workflow_id TEXT;
    v_serialized_inputs TEXT;
    v_owner_xid TEXT;
    v_recovery_attempts INT4 := 0;
    v_priority INT4;
    v_status TEXT;
BEGIN
    -- Validate required parameters
    IF workflow_name IS NULL OR workflow_name = '' THEN
        RAISE EXCEPTION 'Workflow name cannot be null or empty';
    END IF;
    IF queue_name IS NULL OR queue_name = '' THEN
        RAISE EXCEPTION 'Queue name cannot be null or empty';
    END IF;
    IF named_args IS NOT NULL AND jsonb_typeof(named_args::jsonb) != 'object' THEN
        RAISE EXCEPTION 'Named args must be a JSON object';
    END IF;
    IF workflow_id IS NOT NULL AND workflow_id = '' THEN
        RAISE EXCEPTION 'Workflow ID cannot be an empty string if provided.';
    END IF;
    IF delay_until_epoch_ms IS NOT NULL AND delay_until_epoch_ms < 0 THEN
        RAISE EXCEPTION 'delay_until_epoch_ms must be >= 0';
    END IF;
    IF (object_name IS NULL) != (object_id IS NULL) THEN
        RAISE EXCEPTION 'object_name and object_id must be given together';
    END IF;
    IF object_name = '' OR object_id = '' THEN
        RAISE EXCEPTION 'object_name and object_id cannot be empty strings';
    END IF;
    IF object_name IS NOT NULL AND (class_name IS NOT NULL OR config_name IS NOT NULL) THEN
        RAISE EXCEPTION 'object_name and object_id cannot be combined with class_name or config_name';
    END IF;
    v_workflow_id := COALESCE(workflow_id, gen_random_uuid()::TEXT);
    v_owner_xid := gen_random_uuid()::TEXT;
    v_priority := COALESCE(priority, 0);
    v_serialized_inputs := json_build_object(
        'positionalArgs', positional_args,
        'namedArgs', named_args
    )::TEXT;
    v_status := CASE WHEN delay_until_epoch_ms IS NULL THEN 'ENQUEUED' ELSE 'DELAYED' END;
    INSERT INTO "dbos".workflow_status (
        workflow_uuid, status,
        name, class_name, config_name,
        queue_name, deduplication_id, priority, queue_partition_key,
        application_version,
        recovery_attempts,
        workflow_timeout_ms, workflow_deadline_epoch_ms,
        parent_workflow_id, owner_xid, serialization,
        authenticated_user, authenticated_roles,
        delay_until_epoch_ms, application_name,
        object_name, object_id
    ) VALUES (
        v_workflow_id, v_status,
        workflow_name, class_name, config_name,
        queue_name, deduplication_id, v_priority, queue_partition_key,
        app_version,
        v_recovery_attempts,
        timeout_ms, deadline_epoch_ms,
        NULL, v_owner_xid, 'portable_json',
        authenticated_user, authenticated_roles,
        delay_until_epoch_ms, application_name,
        object_name, object_id
    )
    ON CONFLICT (workflow_uuid)
    DO UPDATE SET
        updated_at = EXCLUDED.updated_at;
    INSERT INTO "dbos".workflow_input (
        workflow_uuid, inputs
    ) VALUES (
        v_workflow_id, v_serialized_inputs
    )
    ON CONFLICT (workflow_uuid) DO NOTHING;
    RETURN v_workflow_id;
EXCEPTION
    WHEN unique_violation THEN
        RAISE EXCEPTION 'DBOS queue duplicated'
            USING DETAIL = format('Workflow %s with queue %s and deduplication ID %s already exists', v_workflow_id, queue_name, deduplication_id),
                ERRCODE = 'unique_violation';
END;
$$;
CREATE FUNCTION dbos.notifications_function() RETURNS trigger
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
    payload text := NEW.destination_uuid || '::' || NEW.topic;
BEGIN
    PERFORM pg_notify('dbos_notifications_channel', payload);
    RETURN NEW;
END;
$$;
CREATE FUNCTION dbos.send_message(destination_id text, message json, topic text DEFAULT NULL::text, message_id text DEFAULT NULL::text) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
    v_topic TEXT := COALESCE(topic, '__null__topic__');
    v_message_id TEXT := COALESCE(message_id, gen_random_uuid()::TEXT);
BEGIN
    INSERT INTO "dbos".notifications (
        destination_uuid, topic, message, message_uuid, serialization
    ) VALUES (
        destination_id, v_topic, message, v_message_id, 'portable_json'
    )
    ON CONFLICT (message_uuid) DO NOTHING;
    UPDATE "dbos".workflow_status
    -- Status is tested in SET, not WHERE, so the planner cannot scan idx_workflow_status_suspended.
    SET delay_until_epoch_ms = CASE WHEN status = 'SUSPENDED' THEN 0 ELSE delay_until_epoch_ms END
    WHERE workflow_uuid = destination_id
        AND suspend_key = v_topic;
EXCEPTION
    WHEN foreign_key_violation THEN
        RAISE EXCEPTION 'DBOS non-existent workflow'
            USING DETAIL = format('Destination workflow %s does not exist', destination_id),
                ERRCODE = 'foreign_key_violation';
END;
$$;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE dbos.application_versions (
    version_id text NOT NULL,
    version_name text NOT NULL,
    version_timestamp bigint DEFAULT ((EXTRACT(epoch FROM now()) * 1000.0))::bigint NOT NULL,
    created_at bigint DEFAULT ((EXTRACT(epoch FROM now()) * 1000.0))::bigint NOT NULL,
    application_name text
);
CREATE TABLE dbos.dbos_migrations (
    version bigint NOT NULL
);
CREATE TABLE dbos.durable_object_state (
    application_name text NOT NULL,
    object_name text NOT NULL,
    object_id text NOT NULL,
    key text NOT NULL,
    value text NOT NULL,
    serialization text,
    updated_at bigint DEFAULT ((EXTRACT(epoch FROM clock_timestamp()) * 1000.0))::bigint NOT NULL
);
CREATE TABLE dbos.event_dispatch_kv (
    service_name text NOT NULL,
    workflow_fn_name text NOT NULL,
    key text NOT NULL,
    value text,
    update_seq numeric(38,0),
    update_time numeric(38,15)
);
CREATE TABLE dbos.external_objects (
    object_key text NOT NULL,
    store_id text NOT NULL,
    workflow_uuid text NOT NULL,
    created_at bigint NOT NULL
);
CREATE TABLE dbos.notifications (
    message_uuid text DEFAULT gen_random_uuid() NOT NULL,
    destination_uuid text NOT NULL,
    topic text,
    message text NOT NULL,
    created_at_epoch_ms bigint DEFAULT ((EXTRACT(epoch FROM now()) * 1000.0))::bigint NOT NULL,
    serialization text,
    consumed boolean DEFAULT false NOT NULL,
    consumed_by_function_id integer
);
CREATE TABLE dbos.operation_outputs (
    workflow_uuid text NOT NULL,
    function_id integer NOT NULL,
    function_name text DEFAULT ''::text NOT NULL,
    output text,
    error text,
    child_workflow_id text,
    started_at_epoch_ms bigint,
    completed_at_epoch_ms bigint,
    serialization text,
    application_name text,
    retention_timestamp bigint DEFAULT ((EXTRACT(epoch FROM now()) * 1000.0))::bigint NOT NULL
);
CREATE TABLE dbos.queues (
    queue_id text DEFAULT (gen_random_uuid())::text NOT NULL,
    name text NOT NULL,
    concurrency integer,
    worker_concurrency integer,
    rate_limit_max integer,
    rate_limit_period_sec double precision,
    priority_enabled boolean DEFAULT false NOT NULL,
    partition_queue boolean DEFAULT false NOT NULL,
    polling_interval_sec double precision DEFAULT 1.0 NOT NULL,
    created_at bigint DEFAULT ((EXTRACT(epoch FROM now()) * 1000.0))::bigint NOT NULL,
    updated_at bigint DEFAULT ((EXTRACT(epoch FROM now()) * 1000.0))::bigint NOT NULL,
    application_name text,
    partition_concurrency integer,
    partition_worker_concurrency integer,
    partition_rate_limit_max integer,
    partition_rate_limit_period_sec double precision
);
CREATE TABLE dbos.streams (
    workflow_uuid text NOT NULL,
    key text NOT NULL,
    value text NOT NULL,
    "offset" integer NOT NULL,
    function_id integer DEFAULT 0 NOT NULL,
    serialization text
);
CREATE TABLE dbos.workflow_events (
    workflow_uuid text NOT NULL,
    key text NOT NULL,
    value text NOT NULL,
    serialization text
);
CREATE TABLE dbos.workflow_events_history (
    workflow_uuid text NOT NULL,
    function_id integer NOT NULL,
    key text NOT NULL,
    value text NOT NULL,
    serialization text
);
CREATE TABLE dbos.workflow_input (
    workflow_uuid text NOT NULL,
    inputs text,
    retention_timestamp bigint DEFAULT ((EXTRACT(epoch FROM clock_timestamp()) * 1000.0))::bigint NOT NULL
);
CREATE TABLE dbos.workflow_output (
    workflow_uuid text NOT NULL,
    output text,
    error text,
    retention_timestamp bigint DEFAULT ((EXTRACT(epoch FROM now()) * 1000.0))::bigint NOT NULL
);
CREATE TABLE dbos.workflow_schedules (
    schedule_id text NOT NULL,
    schedule_name text NOT NULL,
    workflow_name text NOT NULL,
    workflow_class_name text,
    schedule text NOT NULL,
    status text DEFAULT 'ACTIVE'::text NOT NULL,
    context text NOT NULL,
    last_fired_at text,
    automatic_backfill boolean DEFAULT false NOT NULL,
    cron_timezone text,
    queue_name text,
    application_name text,
    object_name text,
    object_id text,
    queue_partition_key text
);
CREATE TABLE dbos.workflow_status (
    workflow_uuid text NOT NULL,
    status text,
    name text,
    authenticated_user text,
    assumed_role text,
    authenticated_roles text,
    request text,
    output text,
    error text,
    executor_id text,
    created_at bigint DEFAULT ((EXTRACT(epoch FROM clock_timestamp()) * 1000.0))::bigint NOT NULL,
    updated_at bigint DEFAULT ((EXTRACT(epoch FROM clock_timestamp()) * 1000.0))::bigint NOT NULL,
    application_version text,
    application_id text,
    class_name character varying(255) DEFAULT NULL::character varying,
    config_name character varying(255) DEFAULT NULL::character varying,
    recovery_attempts bigint DEFAULT 0,
    queue_name text,
    workflow_timeout_ms bigint,
    workflow_deadline_epoch_ms bigint,
    inputs text,
    started_at_epoch_ms bigint,
    deduplication_id text,
    priority integer DEFAULT 0 NOT NULL,
    queue_partition_key text,
    forked_from text,
    owner_xid text,
    parent_workflow_id text,
    serialization text,
    delay_until_epoch_ms bigint,
    was_forked_from boolean DEFAULT false NOT NULL,
    rate_limited boolean DEFAULT false NOT NULL,
    completed_at bigint,
    attributes jsonb,
    schedule_name text,
    debounce_deadline_epoch_ms bigint,
    is_debounced boolean DEFAULT false NOT NULL,
    application_name text,
    creator_xid text,
    suspend_key text,
    archive_pending boolean,
    result_waiter_ids text[],
    object_name text,
    object_id text
);
CREATE TABLE public.alarms (
    key bigint NOT NULL,
    id text NOT NULL,
    filter_key bigint NOT NULL,
    code text NOT NULL,
    field text,
    message text NOT NULL,
    raised_at bigint NOT NULL,
    cleared_at bigint,
    worst double precision,
    worst_at bigint,
    settled_at bigint,
    withdrawn_at bigint,
    acknowledged_at bigint,
    acknowledged_by text,
    told text,
    owed_at bigint
);
CREATE SEQUENCE public.alarms_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.alarms_key_seq OWNED BY public.alarms.key;
CREATE TABLE public.alembic_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.alpha_vector_sets (
    policy_key bigint NOT NULL,
    "position" integer NOT NULL,
    actions bytea NOT NULL,
    vectors bytea NOT NULL
);
CREATE TABLE public.api_keys (
    name text NOT NULL,
    digest text NOT NULL,
    scope text NOT NULL,
    created_at bigint NOT NULL,
    revoked_at bigint
);
CREATE TABLE public.deliveries (
    key bigint NOT NULL,
    webhook_key bigint NOT NULL,
    event json NOT NULL,
    status text NOT NULL,
    attempts integer NOT NULL,
    next_attempt_at bigint,
    last_attempt_at bigint,
    response_status integer,
    error text
);
CREATE SEQUENCE public.deliveries_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.deliveries_key_seq OWNED BY public.deliveries.key;
CREATE TABLE public.events (
    id bigint NOT NULL,
    filter_key bigint NOT NULL,
    kind text NOT NULL,
    "time" bigint,
    recorded_at bigint NOT NULL,
    written_by text,
    details json NOT NULL,
    idempotency_key text,
    request_digest text,
    answer json,
    time_unit text DEFAULT 'day'::text NOT NULL
);
CREATE SEQUENCE public.events_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.events_id_seq OWNED BY public.events.id;
CREATE TABLE public.feed_head (
    "position" bigint NOT NULL
);
CREATE TABLE public.filter_tags (
    filter_key bigint NOT NULL,
    field text NOT NULL,
    tag text NOT NULL
);
CREATE TABLE public.filters (
    key bigint NOT NULL,
    id text NOT NULL,
    model text NOT NULL,
    layout text NOT NULL,
    pinned_policy_id text,
    settings json NOT NULL,
    driver text,
    belief json NOT NULL,
    clock double precision NOT NULL,
    surprise double precision NOT NULL,
    recommended json,
    stream json,
    earliest bigint,
    replay_from bigint,
    due boolean NOT NULL,
    due_at bigint NOT NULL,
    alarmed_from bigint NOT NULL,
    updated_at bigint NOT NULL,
    given_belief json,
    pinned_at bigint,
    stale_at bigint DEFAULT '0'::bigint NOT NULL,
    memory json,
    severity integer DEFAULT 0 NOT NULL,
    told_due json,
    notice_at bigint DEFAULT '0'::bigint NOT NULL
);
CREATE SEQUENCE public.filters_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.filters_key_seq OWNED BY public.filters.key;
CREATE TABLE public.jobs (
    key bigint NOT NULL,
    id text NOT NULL,
    kind text NOT NULL,
    model text NOT NULL,
    subject_id text NOT NULL,
    request json NOT NULL,
    status text NOT NULL,
    progress double precision NOT NULL,
    seconds double precision NOT NULL,
    attempts integer NOT NULL,
    worker text,
    error text,
    result json,
    created_at bigint NOT NULL
);
CREATE SEQUENCE public.jobs_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.jobs_key_seq OWNED BY public.jobs.key;
CREATE TABLE public.model_versions (
    id text NOT NULL,
    name text NOT NULL,
    version integer NOT NULL,
    digest text NOT NULL,
    layout text NOT NULL,
    document json NOT NULL,
    created_at bigint NOT NULL
);
CREATE TABLE public.outbox (
    key bigint NOT NULL,
    "position" bigint,
    id text NOT NULL,
    type text NOT NULL,
    filter text,
    created_at bigint NOT NULL,
    data json NOT NULL
);
CREATE SEQUENCE public.outbox_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.outbox_key_seq OWNED BY public.outbox.key;
CREATE TABLE public.policies (
    key bigint NOT NULL,
    id text NOT NULL,
    model_version_id text NOT NULL,
    horizon double precision,
    settings json NOT NULL,
    summary json NOT NULL,
    trace json NOT NULL,
    bound_resolution integer,
    bound_values bytea,
    created_at bigint NOT NULL,
    bound_points bytea
);
CREATE SEQUENCE public.policies_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.policies_key_seq OWNED BY public.policies.key;
CREATE TABLE public.receipts (
    id text NOT NULL,
    request_digest text NOT NULL,
    status integer,
    location text,
    body bytea,
    created_at bigint NOT NULL
);
CREATE TABLE public.sample_chunks (
    filter_key bigint NOT NULL,
    day integer NOT NULL,
    field text NOT NULL,
    earliest bigint NOT NULL,
    latest bigint NOT NULL,
    size integer NOT NULL,
    samples bytea NOT NULL,
    written_by text
);
CREATE TABLE public.sign_ins (
    digest text NOT NULL,
    key_name text NOT NULL,
    proof text NOT NULL,
    expires_at bigint NOT NULL
);
CREATE TABLE public.steps (
    filter_key bigint NOT NULL,
    "position" bigint NOT NULL,
    sequence integer NOT NULL,
    details json NOT NULL,
    belief bytea NOT NULL,
    state json NOT NULL
);
CREATE TABLE public.unbound_tags (
    tag text NOT NULL,
    name text NOT NULL,
    samples bigint NOT NULL,
    first_seen bigint NOT NULL,
    last_seen bigint NOT NULL
);
CREATE TABLE public.webhooks (
    key bigint NOT NULL,
    name text NOT NULL,
    url text NOT NULL,
    secret text NOT NULL,
    events json NOT NULL,
    headers json NOT NULL,
    template json,
    after_key bigint NOT NULL,
    created_at bigint NOT NULL
);
CREATE SEQUENCE public.webhooks_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.webhooks_key_seq OWNED BY public.webhooks.key;
CREATE TABLE public.withdrawn_chunks (
    id bigint NOT NULL,
    filter_key bigint NOT NULL,
    day integer NOT NULL,
    field text NOT NULL,
    samples bytea NOT NULL
);
CREATE SEQUENCE public.withdrawn_chunks_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.withdrawn_chunks_id_seq OWNED BY public.withdrawn_chunks.id;
CREATE TABLE public.workers (
    id text NOT NULL,
    seen_at bigint NOT NULL
);
ALTER TABLE ONLY public.alarms ALTER COLUMN key SET DEFAULT nextval('public.alarms_key_seq'::regclass);
ALTER TABLE ONLY public.deliveries ALTER COLUMN key SET DEFAULT nextval('public.deliveries_key_seq'::regclass);
ALTER TABLE ONLY public.events ALTER COLUMN id SET DEFAULT nextval('public.events_id_seq'::regclass);
ALTER TABLE ONLY public.filters ALTER COLUMN key SET DEFAULT nextval('public.filters_key_seq'::regclass);
ALTER TABLE ONLY public.jobs ALTER COLUMN key SET DEFAULT nextval('public.jobs_key_seq'::regclass);
ALTER TABLE ONLY public.outbox ALTER COLUMN key SET DEFAULT nextval('public.outbox_key_seq'::regclass);
ALTER TABLE ONLY public.policies ALTER COLUMN key SET DEFAULT nextval('public.policies_key_seq'::regclass);
ALTER TABLE ONLY public.webhooks ALTER COLUMN key SET DEFAULT nextval('public.webhooks_key_seq'::regclass);
ALTER TABLE ONLY public.withdrawn_chunks ALTER COLUMN id SET DEFAULT nextval('public.withdrawn_chunks_id_seq'::regclass);
INSERT INTO dbos.dbos_migrations VALUES (142);
INSERT INTO dbos.workflow_input VALUES ('7fee98a1568542bc973df8d982edeba3', '{"namedArgs":{},"positionalArgs":["7fee98a1568542bc973df8d982edeba3"]}', 1797829846027);
INSERT INTO dbos.workflow_input VALUES ('72d352aa0b4f4e08a5a0d0fd35b4078e', '{"namedArgs":{},"positionalArgs":["72d352aa0b4f4e08a5a0d0fd35b4078e"]}', 1797829846201);
INSERT INTO dbos.workflow_input VALUES ('b0fb8ad8e6a3438f9a25c1b38b42cafa', '{"namedArgs":{},"positionalArgs":["b0fb8ad8e6a3438f9a25c1b38b42cafa"]}', 1797829846305);
INSERT INTO dbos.workflow_input VALUES ('22ae6e29580741929ee48c632720391f', '{"namedArgs":{},"positionalArgs":["22ae6e29580741929ee48c632720391f"]}', 1797829847102);
INSERT INTO dbos.workflow_status VALUES ('7fee98a1568542bc973df8d982edeba3', 'ENQUEUED', 'run_job', NULL, NULL, NULL, NULL, NULL, NULL, NULL, 1797829846017, 1797829846017, '1', NULL, NULL, NULL, 0, 'jobs', NULL, NULL, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, 'portable_json', NULL, false, false, NULL, 'null', NULL, NULL, false, 'posmdp', '3f5f2096-b149-4854-8905-a5811e94c01c', NULL, NULL, NULL, NULL, NULL);
INSERT INTO dbos.workflow_status VALUES ('72d352aa0b4f4e08a5a0d0fd35b4078e', 'ENQUEUED', 'run_job', NULL, NULL, NULL, NULL, NULL, NULL, NULL, 1797829846200, 1797829846200, '1', NULL, NULL, NULL, 0, 'jobs', NULL, NULL, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, 'portable_json', NULL, false, false, NULL, 'null', NULL, NULL, false, 'posmdp', 'ebe1fc91-6be1-4e4a-ba94-b9029b9c924d', NULL, NULL, NULL, NULL, NULL);
INSERT INTO dbos.workflow_status VALUES ('b0fb8ad8e6a3438f9a25c1b38b42cafa', 'ENQUEUED', 'run_job', NULL, NULL, NULL, NULL, NULL, NULL, NULL, 1797829846304, 1797829846304, '1', NULL, NULL, NULL, 0, 'jobs', NULL, NULL, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, 'portable_json', NULL, false, false, NULL, 'null', NULL, NULL, false, 'posmdp', '9d6a7e14-112f-4eec-8bec-769e852a2bfd', NULL, NULL, NULL, NULL, NULL);
INSERT INTO dbos.workflow_status VALUES ('22ae6e29580741929ee48c632720391f', 'ENQUEUED', 'run_job', NULL, NULL, NULL, NULL, NULL, NULL, NULL, 1797829847101, 1797829847101, '1', NULL, NULL, NULL, 0, 'jobs', NULL, NULL, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, 'portable_json', NULL, false, false, NULL, 'null', NULL, NULL, false, 'posmdp', 'aac0333a-c82f-4f5d-97b0-192fca40ba1a', NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.alembic_version VALUES ('0004');
INSERT INTO public.alpha_vector_sets VALUES (1, 0, '\x010000000000000002000000000000000300000000000000', '\x113623c34e92e64002fe9a2b1ebdde40007c445ffb265ec02c8be3650ca7c6c0f4895a92a03ce540029759d8662de4405216ecd5c2a1e340090c7f465a74e3403ca8a55fbcb5e3403ca8a55fbcb5e3403ca8a55fbcb5e3403ca8a55fbcb5e340');
INSERT INTO public.alpha_vector_sets VALUES (2, 0, '\x07000000000000000600000000000000090000000000000006000000000000000800000000000000', '\x64276457e791e340c086a76aab50e340a2498effd906e340b2f9fa8bdcb3e2406bb805859056e2405974e5f916ede14027fea9341524e2404f614b701cb0e140cb34810c3f2be14069a758bbdb94e0407f9800390ad9df40e242a8b7a162de405e0541902ac3dc40603a48e59842dc40a290f0451ea0db4072b0d87559d4da4016cf9db9b8d4d940d96923bc7894d8407ea0b6f46087d9400ddaa7d5acebd740c0bb9b6fe7fad540e7ae4f02e2c0d340429560352b4bd1403e8a568a3d46cd40647b812e4097c740ca1390a3403cc740cc0c21cf88c2c640738ed9c3e122c64031b6124dcc55c5407ba3ae772a55c440c7eb76dca5eec440fed4f06fcfa8c340c604cb715230c24085a11633b38ec04006e192185498bd40a08c21882fdbb940b89990900ee9b540c7b4bd60e558e3409b924e77e42fe340c837e8352fffe240248383f9c7c5e2400d7c44b48683e240a5768c07bc38e240bec73523cb6ae2406157cab1b020e240840a6e25f9c6e140e6b1e6228858e140b14676f42cd3e040fc3a032e4038e0408c08cecf2614df40b20ad3780fdede404c0ced46608ede40490da6b77c1fde40c410a9c4a28bdd40bfdfa9b12fcadc40ad5b5ac584e7dd404cb3682773f7dc40d9fb6910b89bdb40443d06cc41cdd940db916130a597d740f29c20ceac12d54072cdf6504254d2408ba85c2cf341d240a75705ae7626d2402863b52fa2ffd1409d454e05ddcad14055cb1d933984d14046fd0324c3ecd140648566d0858fd14001a537af460ad140e6e39752a45cd040d129403beb18cf40681bb2368b45cd40dd69f491554ecb40fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde040fa0f242ffcfde0405e6795bfd81fe3407e059d827101e3401bac785516dce2406a542fe2a3aee240523a8ddd6b78e24057fc9542c038e240f0b746d3e370e240b987faf6fa2de240ca0747e61bd8e1403b876810596be14000203ac9f3e6e040ae02f858254de040c3489490c440df40747bc9b5d50ddf40c62a04e08bc1de4043094517eb55de40de92665bdfc3dd40c89339b5b200dd409607adadbb21de40f48f74186723dd406fe6bc2906b7db4064e3c1e447dad940e4b32b6ade9bd74086b84c115f13d540f4684d584254d2409b277633f341d2403c72d3b47626d2403f452536a2ffd140145e3c0bddcad140eb454e983984d1402f7d1b29c3ecd140d9e9fed3858fd140487e56b1460ad140b0aa9053a45cd040a3b0dc3beb18cf402c70cb368b45cd40b596f491554ecb407110c5b1542be24040637c8be7ffe140de9eb86c1ecee140735382b46895e140ca1c10cb2c55e1404ea2d876960ce140bc5314218635e14020427eebfbe7e04098afce9dcd8de04020ba98b73e25e040d015befff95adf404fe305b6eb4cde401524c4df861fe14040ca198dd71de1400c557dc4701be1406e4d53572a18e1400f61cfbed813e140c0f19d103d0ee140efb319ebd215e1409de1d551d20ee140b4820510fa04e140909679b227f8e040d10baadface8e0409ed3382923d7e040fd9c690dd09be0401ac2660dd09be040f278620dd09be0400c6b5c0dd09be040c930540dd09be0406d2d490dd09be040a678590dd09be04049ef4a0dd09be0409c29360dd09be0407e181b0dd09be040eda4fa0cd09be040b637d60cd09be040f9dc3ba2c889e040');
INSERT INTO public.alpha_vector_sets VALUES (3, 0, '\x0000000000000000', '\x2ac34ae6606a57402ac34ae6606a474000b7591441194cc02ac34ae6606a57c0');
INSERT INTO public.alpha_vector_sets VALUES (3, 1, '\x0000000000000000', '\xf094bc98c3646740f094bc98c3645740534ce25084125cc0f094bc98c36467c0');
INSERT INTO public.alpha_vector_sets VALUES (3, 2, '\x0000000000000000', '\x10f503115e87714010f503115e87614046599e47d70865c010f503115e8771c0');
INSERT INTO public.alpha_vector_sets VALUES (3, 3, '\x0000000000000000', '\x33947f5f8e59774033947f5f8e5967400ae5653f11056cc033947f5f8e5977c0');
INSERT INTO public.alpha_vector_sets VALUES (3, 4, '\x0000000000000000', '\x5d16280ff4287d405d16280ff4286d4038dae4d5f87e71c05d16280ff4287dc0');
INSERT INTO public.alpha_vector_sets VALUES (3, 5, '\x00000000000000000200000000000000', '\x02e2573bc87a814002e2573bc87a7140350f0314bdf974c002e2573bc87a81c0675a56b1e97d73c0675a56b1e97d73c0675a56b1e97d73c0675a56b1e97d73c0');
INSERT INTO public.alpha_vector_sets VALUES (3, 6, '\x00000000000000000200000000000000', '\x3f471276b25f84403f471276b25f74404c224927d67278c03f471276b25f84c01ab66d6247a674c01ab66d6247a674c01ab66d6247a674c01ab66d6247a674c0');
INSERT INTO public.alpha_vector_sets VALUES (3, 7, '\x00000000000000000200000000000000', '\x762f786239438740762f786239437740f43890dc44ea7bc0762f7862394387c0fc1230f416ce75c0fc1230f416ce75c0fc1230f416ce75c0fc1230f416ce75c0');
INSERT INTO public.alpha_vector_sets VALUES (3, 8, '\x00000000000000000200000000000000', '\x61b2ecaa5d258a4061b2ecaa5d257a40743c4f000a607fc061b2ecaa5d258ac02614c5aa58f576c02614c5aa58f576c02614c5aa58f576c02614c5aa58f576c0');
INSERT INTO public.alpha_vector_sets VALUES (3, 9, '\x00000000000000000200000000000000', '\x323281f91f068d40323281f91f067d4084844d2f136a81c0323281f91f068dc0aead33ca0c1c78c0aead33ca0c1c78c0aead33ca0c1c78c0aead33ca0c1c78c0');
INSERT INTO public.alpha_vector_sets VALUES (3, 10, '\x00000000000000000200000000000000', '\xbe82f5f780e58f40be82f5f780e57f40724e93614d2383c0be82f5f780e58fc04c346296334279c04c346296334279c04c346296334279c04c346296334279c0');
INSERT INTO public.alpha_vector_sets VALUES (3, 11, '\x00000000000000000200000000000000', '\x4c08dca7c06191404c08dca7c06181408ea3a1fcb3db84c04c08dca7c06191c00a6d1653cd677ac00a6d1653cd677ac00a6d1653cd677ac00a6d1653cd677ac0');
INSERT INTO public.alpha_vector_sets VALUES (3, 12, '\x00000000000000000200000000000000', '\x0d04f3d410d092400d04f3d410d08240436bf065479386c00d04f3d410d092c0d89cf543da8c7bc0d89cf543da8c7bc0d89cf543da8c7bc0d89cf543da8c7bc0');
INSERT INTO public.alpha_vector_sets VALUES (3, 13, '\x00000000000000000200000000000000', '\x31bea557b13d944031bea557b13d84403ae4c602084a88c031bea557b13d94c0279884ac5ab17cc0279884ac5ab17cc0279884ac5ab17cc0279884ac5ab17cc0');
INSERT INTO public.alpha_vector_sets VALUES (3, 14, '\x00000000000000000200000000000000', '\x14c73184a2aa954014c73184a2aa8540b1bb3b38f6ff89c014c73184a2aa95c076d227d04ed57dc076d227d04ed57dc076d227d04ed57dc076d227d04ed57dc0');
INSERT INTO public.alpha_vector_sets VALUES (3, 15, '\x00000000000000000200000000000000', '\x4f49acaee41697404f49acaee4168740c624356b12b58bc04f49acaee41697c0d96d23f2b6f87ec0d96d23f2b6f87ec0d96d23f2b6f87ec0d96d23f2b6f87ec0');
INSERT INTO public.api_keys VALUES ('only for this dump', 'a0b093dbbb6dd19ae173a56cfc63cc85f3948cb756069e6a4f8d54b767493bd4', 'admin', 1797829845318486, NULL);
INSERT INTO public.deliveries VALUES (1, 1, '{"id":"evt_93a355777540496fac8a0ea71fe62fb8","type":"filter.due","timestamp":"2026-12-21T05:10:47.049236Z","data":{"message":"filter \"worn\" is due for \"replace\"","filter":"worn","model":"rgf","reason":"work","action":"replace","duration":10.000000000133664,"time_unit":"day","ecd_value":40381.529936611696,"due_at":"2026-12-21T05:10:47.048879Z","as_of":null}}', 'pending', 0, 1797829847292670, NULL, NULL, NULL);
INSERT INTO public.events VALUES (1, 2, 'observation', NULL, 1797829846720200, 'only for this dump', '{"action":"dose_chemicals","elapsed":3.0,"elapsed_is_evidence":true,"observation":0.25,"sent":{"observation":0.25},"belief":{"good":0.6562444012794316,"acceptable":0.3435583548421082,"poor":0.0001972438784601784,"awful":0.0},"decision":{"action":"dose_chemicals","duration":3.0,"ecd_value":42933.362000121415,"upper_bound":44765.66234456126,"action_values":{"do_nothing":41263.812135010034,"backwash_and_watch":41172.16087499495,"dose_chemicals":42933.362000121415,"replace":40381.529936611696}},"warnings":[],"model":"rgf","model_version":1,"policy_id":"6a50eb8077224cee898c462d050e1e4a"}', '1', 'd85164d1c9275216eb2df6bbb22f28b1c94a233a84faf79f224f357a1c56130a', '{"id":"observed","model":"rgf","model_version":1,"policy_id":"6a50eb8077224cee898c462d050e1e4a","pinned":false,"belief":{"good":0.6562444012794316,"acceptable":0.3435583548421082,"poor":0.0001972438784601784,"awful":0.0},"decision":{"action":"dose_chemicals","duration":3.0,"ecd_value":42933.362000121415,"upper_bound":44765.66234456126,"action_values":{"do_nothing":41263.812135010034,"backwash_and_watch":41172.16087499495,"dose_chemicals":42933.362000121415,"replace":40381.529936611696}},"warnings":[],"clock":3.0,"driver":"observations","as_of":null,"in_progress":null,"out_of_service":false,"out_of_service_since":null,"due":true,"due_at":"2026-12-21T05:10:46.717048Z","alarms":[],"settings":{"belief":{"good":0.9,"acceptable":0.0,"poor":0.1,"awful":0.0},"tags":{"turbidity_in":null,"turbidity_out":null,"turbidity_ratio":null,"observation":null,"flow":null,"covariates":null},"timezone":"UTC","started_at":null,"window":1.0,"settle_minutes":15.0,"min_flow":0.0,"flat_windows":14.0,"limits":{"outlet_max":1.0,"outlet_95":0.3,"stale_windows":2.0},"running":false},"updated_at":"2026-12-21T05:10:46.717048Z"}', 'day');
INSERT INTO public.events VALUES (2, 3, 'work', 1739145600000000, 1797829846880101, 'only for this dump', '{"action":"dose_chemicals"}', NULL, NULL, NULL, 'day');
INSERT INTO public.events VALUES (3, 3, 'retraction', 1739145600000000, 1797829846925489, 'only for this dump', '{"action":"dose_chemicals"}', NULL, NULL, NULL, 'day');
INSERT INTO public.events VALUES (4, 3, 'work', 1739145600000000, 1797829846966022, 'only for this dump', '{"action":"dose_chemicals"}', NULL, NULL, NULL, 'day');
INSERT INTO public.feed_head VALUES (7);
INSERT INTO public.filter_tags VALUES (3, 'turbidity_ratio', 'f1');
INSERT INTO public.filters VALUES (1, 'pinned', 'rgf', 'c499f8163039412f', '944f623fc151478aa90e9e7b49009dae', '{}', NULL, '[1.0,0.0,0.0,0.0]', 0, 0, '{"action":"do_nothing","duration":78.74331410172962}', NULL, NULL, NULL, false, 1804633268962435, 253402214400000000, 1797829846624046, NULL, NULL, 253402214400000000, NULL, 0, '{"actions":[],"covers_review":false,"as_of":null,"burst":0}', 1804633268962435);
INSERT INTO public.filters VALUES (2, 'observed', 'rgf', 'c499f8163039412f', NULL, '{"belief":{"good":0.9,"acceptable":0.0,"poor":0.1,"awful":0.0}}', 'observations', '[0.6562444012794316,0.3435583548421082,0.0001972438784601784,0.0]', 3, 0, '{"action":"dose_chemicals","duration":3.0}', NULL, NULL, NULL, true, 1797829846717048, 253402214400000000, 1797829846717048, '{"good":0.9,"acceptable":0.0,"poor":0.1,"awful":0.0}', NULL, 253402214400000000, NULL, 11, '{"actions":["dose_chemicals"],"covers_review":true,"as_of":null,"burst":2}', 253402214400000000);
INSERT INTO public.filters VALUES (3, 'streamed', 'rgf-ageing', 'c4ac6d1de9a77dec', NULL, '{"tags":{"turbidity_ratio":"F1"},"timezone":"Europe/London"}', 'timestamps', '[0.0011177896272932643,0.0036523460278188842,0.00601125438992486,0.006763607437137687,0.006181009175106937,0.005560803319210985,0.004854760862018722,0.006143320923014536,0.008037307472756789,0.009922349982488686,0.011228794861387456,0.011614123275750642,0.17245971299971916,0.15368542406331487,0.13012404718726175,0.10788847019722804,0.09019011364886569,0.07649825509695643,0.052883722673643115,0.04339549590007161,0.03395736724359147,0.025119893386719303,0.017529542542780715,0.011553329171923466,0.0013465934777312106,0.0009497511014239199,0.0006197634735622776,0.00036653669990759975,0.00019520108305320767,0.00009394815610144533,0.00003374965154975822,0.00001368626887920599,5.19479164198631e-6,1.8690124686675968e-6,6.440798427120284e-7,2.1408191106741495e-7,6.655941931698628e-9]', 59, 0, '{"action":"backwash_and_watch","duration":42.0}', '{"time":1740787200000000,"action":"do_nothing","began":1739404800000000,"ends":1743033600000000,"logged":false,"overdue":1739404800000000,"reading":null,"covariates":null,"last_reading":1740787200000000,"alarms":[],"warnings":[],"stopped_at":null,"paused":0,"idle_since_reading":0,"feed":{"time":1740787200000000,"ran":5097600000000,"is_open":true,"stopped_at":null,"returned_at":null,"standing":{"turbidity_ratio":{"time":1740787200000000,"value":0.3,"ran":5097600000000,"gap":2419200000000,"masked":false,"moved_at":1740787200000000,"moved_ran":5097600000000,"repeats":0,"punctual":0}}},"stray_gap":null,"episodes":[],"last_settled":null}', 1735689600000000, NULL, true, 1740787200000000, 1740960000000000, 1797829846976255, NULL, NULL, 1740960000000000, NULL, 31, '{"actions":["backwash_and_watch"],"covers_review":true,"as_of":null,"burst":0}', 0);
INSERT INTO public.filters VALUES (4, 'worn', 'rgf', 'c499f8163039412f', NULL, '{"belief":{"good":0.0,"acceptable":0.0,"poor":0.0,"awful":1.0}}', NULL, '[0.0,0.0,0.0,1.0]', 0, 0, '{"action":"replace","duration":10.000000000133664}', NULL, NULL, NULL, true, 1797829847048879, 253402214400000000, 1797829847048879, '{"good":0.0,"acceptable":0.0,"poor":0.0,"awful":1.0}', NULL, 253402214400000000, NULL, 100, '{"actions":["replace"],"covers_review":true,"as_of":null,"burst":1}', 253402214400000000);
INSERT INTO public.jobs VALUES (1, '7fee98a1568542bc973df8d982edeba3', 'solve', 'rgf', 'dced1a88a0e746c183a3d11031405d68', '{"horizon":null,"time_step":null,"tolerance":0.5,"beliefs":8,"seed":0,"time_limit":null}', 'succeeded', 1, 0.0674641010009509, 1, 'test', NULL, '{"policy_id":"6a50eb8077224cee898c462d050e1e4a","stopped":"converged","converged":true,"gap":0.056774689378486266,"beliefs":8,"vectors":3,"iterations":3,"time_step":null,"warnings":[{"code":"needs_ageing","message":"each \"backwash_and_watch\" starts the lifetime of \"good\" anew and is paid as if that state held throughout, so the model counts 1.6 times as long in it as a machine that ages would stay, and its values are likely too high; set \"ageing\": true in the model, or simulate with \"physical\" to see what is earned"}],"decision":{"action":"backwash_and_watch","duration":85.30525542837185,"ecd_value":46263.6251555628,"upper_bound":47271.734295563714,"action_values":{"do_nothing":46117.00531026629,"backwash_and_watch":46263.6251555628,"dose_chemicals":44364.71825571809,"replace":40381.529936611696}}}', 1797829846007543);
INSERT INTO public.jobs VALUES (2, '72d352aa0b4f4e08a5a0d0fd35b4078e', 'solve', 'rgf-ageing', '432d9d18fc034fefab87ac3b59777e62', '{"horizon":null,"time_step":null,"tolerance":0.5,"beliefs":8,"seed":0,"time_limit":null}', 'succeeded', 1, 0.05572102499900211, 1, 'test', NULL, '{"policy_id":"446da89db4664362aaff8355cc18de65","stopped":"converged","converged":true,"gap":0.16192148027359407,"beliefs":8,"vectors":5,"iterations":3,"time_step":null,"warnings":[],"decision":{"action":"backwash_and_watch","duration":42.0,"ecd_value":40095.546778796386,"upper_bound":44049.16015793644,"action_values":{"do_nothing":39988.549244221365,"backwash_and_watch":40095.546778796386,"dose_chemicals":38399.16451212714,"replace":34818.65870596661}}}', 1797829846198448);
INSERT INTO public.jobs VALUES (3, 'b0fb8ad8e6a3438f9a25c1b38b42cafa', 'solve', 'rgf', 'dced1a88a0e746c183a3d11031405d68', '{"horizon":3.0,"time_step":null,"tolerance":0.0001,"beliefs":5,"seed":0,"time_limit":null}', 'succeeded', 1, 0.10764331400059746, 1, 'test', NULL, '{"policy_id":"944f623fc151478aa90e9e7b49009dae","stopped":"converged","converged":true,"gap":null,"beliefs":5,"vectors":27,"iterations":16,"time_step":0.1875,"warnings":[],"decision":{"action":"do_nothing","duration":78.74331410172962,"ecd_value":1477.723322574591,"upper_bound":null,"action_values":{"do_nothing":1477.723322574591,"backwash_and_watch":1377.723322574591,"dose_chemicals":-495.5446645149182,"replace":-795.5443990528745}}}', 1797829846299074);
INSERT INTO public.jobs VALUES (4, '22ae6e29580741929ee48c632720391f', 'solve', 'rgf', 'dced1a88a0e746c183a3d11031405d68', '{"horizon":null,"time_step":null,"tolerance":0.5,"beliefs":8,"seed":0,"time_limit":null}', 'queued', 0, 0, 0, NULL, NULL, NULL, 1797829847098479);
INSERT INTO public.model_versions VALUES ('dced1a88a0e746c183a3d11031405d68', 'rgf', 1, 'df32899ad6cb323180e7605afcdb3aa0ec8701613db12bdaa47c73638e5b944c', 'c499f8163039412f', '{"name":"rgf","states":["good","acceptable","poor","awful"],"time_unit":"day","discount_rate":0.01,"initial_belief":[1.0,0.0,0.0,0.0],"observation":[{"type":"beta","a":2.0,"b":18.0},{"type":"beta","a":6.0,"b":18.0},{"type":"beta","a":18.0,"b":18.0},{"type":"beta","a":18.0,"b":6.0}],"actions":[{"name":"do_nothing","wear":{"type":"weibull","scale":60.0,"shape":3.0},"duration":{"type":"next_state","from":"good"},"reward":0.0,"reward_rate":[500.0,250.0,-300.0,-500.0]},{"name":"backwash_and_watch","wear":{"type":"weibull","scale":65.0,"shape":3.0},"duration":{"type":"next_state","from":"acceptable"},"reward":-100.0,"reward_rate":[500.0,250.0,-300.0,-500.0]},{"name":"dose_chemicals","transition":[[1.0,0.0,0.0,0.0],[0.5,0.5,0.0,0.0],[0.25,0.7,0.05,0.0],[0.2,0.55,0.2,0.05]],"duration":{"type":"fixed","value":3.0},"reward":-200.0,"reward_rate":-100.0},{"name":"replace","transition":[[1.0,0.0,0.0,0.0],[1.0,0.0,0.0,0.0],[1.0,0.0,0.0,0.0],[1.0,0.0,0.0,0.0]],"duration":{"type":"truncated_normal","mean":10.0,"sd":1.5},"reward":-500.0,"reward_rate":-100.0}]}', 1797829845758467);
INSERT INTO public.model_versions VALUES ('432d9d18fc034fefab87ac3b59777e62', 'rgf-ageing', 1, 'd38c51e1fa73d1f1e8d40880ab3dc74ee578e25269bcd35420058a81ceb89dc4', 'c4ac6d1de9a77dec', '{"name":"rgf-ageing","states":["good","acceptable","poor","awful"],"time_unit":"day","discount_rate":0.01,"initial_belief":[1.0,0.0,0.0,0.0],"observation":[{"type":"beta","a":2.0,"b":18.0},{"type":"beta","a":6.0,"b":18.0},{"type":"beta","a":18.0,"b":18.0},{"type":"beta","a":18.0,"b":6.0}],"ageing":true,"actions":[{"name":"do_nothing","wear":{"type":"weibull","scale":60.0,"shape":3.0},"duration":{"type":"choice","values":[7.0,14.0,28.0,42.0]},"reward":0.0,"reward_rate":[500.0,250.0,-300.0,-500.0]},{"name":"backwash_and_watch","wear":{"type":"weibull","scale":65.0,"shape":3.0},"duration":{"type":"choice","values":[7.0,14.0,28.0,42.0]},"reward":-100.0,"reward_rate":[500.0,250.0,-300.0,-500.0]},{"name":"dose_chemicals","transition":[[1.0,0.0,0.0,0.0],[0.5,0.5,0.0,0.0],[0.25,0.7,0.05,0.0],[0.2,0.55,0.2,0.05]],"duration":{"type":"fixed","value":3.0},"reward":-200.0,"reward_rate":-100.0},{"name":"replace","transition":[[1.0,0.0,0.0,0.0],[1.0,0.0,0.0,0.0],[1.0,0.0,0.0,0.0],[1.0,0.0,0.0,0.0]],"duration":{"type":"truncated_normal","mean":10.0,"sd":1.5},"reward":-500.0,"reward_rate":-100.0,"renews":true}]}', 1797829846175790);
INSERT INTO public.outbox VALUES (1, 1, 'evt_034d0eac3c7a441eb600962885e13b6f', 'job.finished', NULL, 1797829846129221, '{"id":"7fee98a1568542bc973df8d982edeba3","kind":"solve","model":"rgf","status":"succeeded","error":null,"message":"the solve of model \"rgf\" succeeded"}');
INSERT INTO public.outbox VALUES (2, 2, 'evt_a4b8c4d2b9a948de809b98d9fafe4190', 'job.finished', NULL, 1797829846272023, '{"id":"72d352aa0b4f4e08a5a0d0fd35b4078e","kind":"solve","model":"rgf-ageing","status":"succeeded","error":null,"message":"the solve of model \"rgf-ageing\" succeeded"}');
INSERT INTO public.outbox VALUES (3, 3, 'evt_20c8a5e39a7c44c1b2dcc014ecd2d394', 'job.finished', NULL, 1797829846478670, '{"id":"b0fb8ad8e6a3438f9a25c1b38b42cafa","kind":"solve","model":"rgf","status":"succeeded","error":null,"message":"the solve of model \"rgf\" succeeded"}');
INSERT INTO public.outbox VALUES (4, 4, 'evt_9dfd5c7a57714620ac2df4dbdabc055a', 'filter.due', 'observed', 1797829846701769, '{"message":"filter \"observed\" is due for \"dose_chemicals\"","filter":"observed","model":"rgf","reason":"work","action":"dose_chemicals","duration":3.0,"time_unit":"day","ecd_value":43600.469221797604,"due_at":"2026-12-21T05:10:46.701437Z","as_of":null}');
INSERT INTO public.outbox VALUES (5, 5, 'evt_d645cff2de7643e59c32b10f46fdf396', 'filter.due', 'observed', 1797829846717593, '{"message":"filter \"observed\" is due for \"dose_chemicals\"","filter":"observed","model":"rgf","reason":"work","action":"dose_chemicals","duration":3.0,"time_unit":"day","ecd_value":42933.362000121415,"due_at":"2026-12-21T05:10:46.717048Z","as_of":null}');
INSERT INTO public.outbox VALUES (6, 6, 'evt_1263e5e715f64ad4aa43ed9cb55163a2', 'filter.due', 'streamed', 1797829846748724, '{"message":"filter \"streamed\" is due for \"backwash_and_watch\"","filter":"streamed","model":"rgf-ageing","reason":"work","action":"backwash_and_watch","duration":42.0,"time_unit":"day","ecd_value":40095.546778796386,"due_at":"2026-12-21T05:10:46.748426Z","as_of":null}');
INSERT INTO public.outbox VALUES (7, 7, 'evt_93a355777540496fac8a0ea71fe62fb8', 'filter.due', 'worn', 1797829847049236, '{"message":"filter \"worn\" is due for \"replace\"","filter":"worn","model":"rgf","reason":"work","action":"replace","duration":10.000000000133664,"time_unit":"day","ecd_value":40381.529936611696,"due_at":"2026-12-21T05:10:47.048879Z","as_of":null}');
INSERT INTO public.policies VALUES (1, '6a50eb8077224cee898c462d050e1e4a', 'dced1a88a0e746c183a3d11031405d68', NULL, '{"horizon":null,"time_step":null,"tolerance":0.5,"beliefs":8,"seed":0,"time_limit":null}', '{"stopped":"converged","converged":true,"gap":0.056774689378486266,"beliefs":8,"vectors":3,"iterations":3,"time_step":null,"warnings":[{"code":"needs_ageing","message":"each \"backwash_and_watch\" starts the lifetime of \"good\" anew and is paid as if that state held throughout, so the model counts 1.6 times as long in it as a machine that ages would stay, and its values are likely too high; set \"ageing\": true in the model, or simulate with \"physical\" to see what is earned"}]}', '[{"beliefs":8,"vectors":2,"change":53969.55295920979,"value":44597.53954947643,"lowest":38709.76033677955,"highest":44597.53954947643},{"beliefs":8,"vectors":3,"change":2706.8686672825934,"value":46226.461320500945,"lowest":40365.88667567118,"highest":46226.461320500945},{"beliefs":8,"vectors":3,"change":0.0,"value":46226.461320500945,"lowest":40365.88667567118,"highest":46226.461320500945}]', 1, '\x0eca47822f0be740f868597ff714e740f107ed286328e640558cbe07ee2de4400a3988538a23e0406435416c39aedf40cc7472f36349e540558cbe07ee2de4405c84aa5f64b3a64040fa1aaf1b5e86408bfe1db734d4e440558cbe07ee2de4405042b7cb0d4cbfc0205c47a8690dc5c02649d769dda4e440558cbe07ee2de440', 1797829846122464, NULL);
INSERT INTO public.policies VALUES (2, '446da89db4664362aaff8355cc18de65', '432d9d18fc034fefab87ac3b59777e62', NULL, '{"horizon":null,"time_step":null,"tolerance":0.5,"beliefs":8,"seed":0,"time_limit":null}', '{"stopped":"converged","converged":true,"gap":0.16192148027359407,"beliefs":8,"vectors":5,"iterations":3,"time_step":null,"warnings":[]}', '[{"beliefs":8,"vectors":2,"change":47594.22548064755,"value":37436.650859239366,"lowest":32334.43285777281,"highest":37436.650859239366},{"beliefs":8,"vectors":4,"change":4103.429215255179,"value":40079.229417874274,"lowest":34799.880754500584,"highest":40079.229417874274},{"beliefs":8,"vectors":5,"change":105.71736048792809,"value":40079.229417874274,"lowest":34799.880754500584,"highest":40079.229417874274}]', 1, '\x678903202582e5400d61122b1182e5404f3bfd99547be54076962ceb755ee540633d6b7fa379e540def24322867de540202cd213b67fe54006bbcb81ab6ee540b3da9f8378a1e4400a401c8d66c1e240984bc5569c5de540dad72df2445de540aec9d4c0fc50e54081c7626a5f28e5407711cb284b55e5401ad6395a2059e5404bce2cd28c56e5403cbc90d51b3be5404d1e0825047ee4400a401c8d66c1e240f426b09f4c37e5404846e66f0836e5401ce60f199521e5404e443d4402eae4406bcae646282fe5407978d2fb5832e540fdbd1f773f28e540b20235728bffe440eb2a914ad658e4400a401c8d66c1e240bb061f8e240fe5400e941590460be54083fb58cc23ece4403803613174a1e4400a09799a2307e540431698781708e5402fe7a6bcbaf3e440ccfed0a508bae4404ee86a0bde31e4400a401c8d66c1e2405b502602b4e4e440b4d4ad1a56dbe440dd8ccead81afe440fbdea43f884ce440e7dc6604d2dce4401adde8a181d8e440c42ba93ce2b7e440589a9d4d3268e44099f8fd97ae08e4400a401c8d66c1e2408681325ce5b5e440b237a3e6b0a4e4406c971da2f169e440e19e411e0fe9e340a867204717aee4407acb4160a2a1e440b84f118c2373e4402cdbac8b6c07e440770a141642dbe3400a401c8d66c1e2408fc68ea3dec2e440098c32e270c2e4401c7b1e212e9ee4403a6a17e50e1fe440943c3cdb62bbe440fb643ce4e5bfe440081790b804abe440257cbde25841e4403fe5d434d9e7e3400a401c8d66c1e240c0ce0925f094e440c789a7890f93e4405831e039d851e4403293a951e7aee340c83d25baa98de440a22eed270f91e440a782b7926a61e440d15c4ba174d2e3408cff693a46bbe3400a401c8d66c1e240c07cb779d864e4407f814ad8e15de4407e3142b0d0f3e3402048cdbd802ee3409314f714a95de4404510a7d4a85ce4401e9bb4ddde04e4404e35d9a47351e34034327c6c9a8ce3400a401c8d66c1e240907dfc769732e4407914503a551de440568653fa6382e34011bb6585899de24058d8a93e402be440d08be6370e1de440b77607918492e340c262e23a52bee2408086b2a1d55be3400a401c8d66c1e2405a9ac3b628fce3402e18e46eb5c8e3409de3319ceafde240433680c40efbe140fc3e78d285f4e3403461c4b581c8e34094fe7df6270ae340b0fb9916b118e24081fc02b70227e3400a401c8d66c1e24085bae2727fb6e3404d44c9ea4058e3403f5238e0bd67e2405c330b8e1645e1405797465048aee340b7fbf184e454e340aee32e4a8b6de240221e1fec265fe1402db49b8068e3e2400a401c8d66c1e240fd1f59af1b4ae340a618b19543cce2407c0e89936bc0e140b5551fe08d78e0402cd80e30a53de340d01adfe8b0c0e2400fd7e22022bee140f596d09afe8ee040246f2f0eb2cde3400a401c8d66c1e2402efc0b05af49e340e93a8680d3c6e240d0331b6428a0e140b18a3509ee2ae040d807b7a1543de340763670e24bbce2402353e87a7ca1e14053194339934ae040246f2f0eb2cde3400a401c8d66c1e2403f9ed14e0448e340cca182ba16bbe240db9b752e3b72e14002776edb4f8bdf403cc995ebfe3be340303b337020b2e24006690e0d7777e1407ae921421bdfdf40246f2f0eb2cde3400a401c8d66c1e2405a0a79788742e340c59737db0ba5e2409905e62f4533e140822063b9de88de402e7d86a04137e340a8dcd4aec49de240faee8c5fe73ce1404df60caba5f1de40246f2f0eb2cde3400a401c8d66c1e240d96d9ad6ce33e3408d8a37a02d81e240ffa015a4a4dee040421a8ebe9347dd401bbafff29529e34038c2142fcf7ae240ef7bb098a3ede04098047abcc0c2dd40246f2f0eb2cde3400a401c8d66c1e2406a78bb95af14e3405df0f2730a4ee2408995dc96f76de0403e43056efcc3db406724361db30ae3401f0a77872047e2401b69aab56e83e0402de3102af34adc40246f2f0eb2cde3400a401c8d66c1e24070becc6c9849e340e924bfdd1ebde240f7cf39607deee0409dd9f41c2078dc40464190af4c3de3405940324fb3b5e240530d6461ab12e1405f7d13eebd1edd40246f2f0eb2cde3400a401c8d66c1e240525404d34247e340db4e0dfb559fe2406fd7698c6a54e0408583c879e9a7da40fe0f20a8913be34004ecaad6979de2409ca6265c9583e040dddfdee0334cdb40246f2f0eb2cde3400a401c8d66c1e240208e8e56183ee3405f10c234485fe2404fdc13beff13df40f07bccc6c9a1d8407933bd773a34e340fe1e13fcef65e240a2dc0c7edb7bdf404c6ac3ea0f36d940f86e2f0eb2cde3400a401c8d66c1e240f9788bb8ec1fe34081ba51ddece7e140fa3528155327dd407d3aa21c106ed640d3e064012b1ae340948fd1a316f7e140ecc5684dfe86dd401cc4d58240e7d640e86e2f0eb2cde3400a401c8d66c1e240d329e38008cfe240ed59817c0d29e140ab65d7485af4da4091550bf89811d4407c4b272706cfe240d39e8f11f33ae14029080f9d103adb404c7a7f7fcd67d440236f2f0eb2cde3400a401c8d66c1e2403baa07574d24e2407ea136998d23e040a99733f2858cd840d682cce6518dd14037a9ac376e25e2400793c739792ce0403aeebb59dcaad84036a0b21ef4bad140ce6e2f0eb2cde3400a401c8d66c1e24020539d279f11e140d1b25d76e6d6dd40f689968a0ffad540a450fa2c54becd4076b653d42205e1406c67cfb799bedd400b7185a299e8d540b08866dc4fbfcd405dbffe71685ee3400a401c8d66c1e240a968e3577511e140b8fc82e9d0d2dd40463fd38257e2d5403bde273a5c4dcd40a93799d10305e1405a50ffed4bbbdd40bcd31db884d3d540bea9180f905bcd405dbffe71685ee3400a401c8d66c1e2408362f51dd210e140e1bc91290dcadd40b805bc5dadc0d540faeb231669bacc400ec134088104e140323616e4b1b3dd4073cd273cb1b4d540e2025ed734d7cc405dbffe71685ee3400a401c8d66c1e240d3c506a5bc0ee140000910e4b1b9dd40d59cd9c9a492d5407615bea38dffcb402a20bcfbb302e1407bfff3b692a4dd40d358fe51d989d540f96c8813102bcc405dbffe71685ee3400a401c8d66c1e240ceabbc913209e140524d09a93f9fdd4073f1bdbae854d540445feaba3518cb40915666148efde0404a7389dec68add40857f9805fd4fd540570351943c50cb405dbffe71685ee3400a401c8d66c1e2405e3c39379efde04063f17180c079dd40120bdcb3e802d54011e9723d8702ca409b354ad40df2e040b0d90c80de64dd4028c22c5d9f02d54089d11de6dd41ca405dbffe71685ee3400a401c8d66c1e240ea571e5d6c11e140ce3f215c71cbdd40e436cdf7ce5ed540c33928a5d27bca40140597920005e140839ec48747b6dd401994917da369d5402d6c29f389d3ca405dbffe71685ee3400a401c8d66c1e24009aa716c8610e140ee205f1c13b5dd40e4575c76e0edd4405a359d12052ec940488f7e065604e1405efd362228a4dd40eaa064c28d00d540600b50866f82c9405dbffe71685ee3400a401c8d66c1e2408181bdd8040de140f6bf95014185dd405cc4c2fd395ad440cee8121519bcc7407cfa39c98601e1409948f0788f7add40dd808b7a0d70d440d60da2bfcf02c8405dbffe71685ee3400a401c8d66c1e24098f40bea8f01e1409262873eba2cdd40b1c5f84c7ea7d340babfd1f3112dc640c47a6da99ff7e040eed771bf3f28dd40dafed329ddb9d340ef1f1acf925dc6405dbffe71685ee3400a401c8d66c1e240aba234ff1fe3e04007f9f51a26a0dc40b6b9fae27ddcd240e2eca74b9b85c4401c17ab9e53dbe04013a61571859ddc400cbc2d06cee4d240536fc1d8a999c4405dbffe71685ee3400a401c8d66c1e240a0b395cc9ba3e04019b184aae6e0db406c0ee4230400d2409b12b7e0bec7c2405284800e2e9ce040da19f77b7cd7db409787f28c43f9d14084b76d6dbebac2405dbffe71685ee3400a401c8d66c1e2409df4c529bb3ee040c0c686b712feda40ccd3ad914e16d14054cbd8a6a2f3c0409cf4c5293b32e040c0c686b712e5da40ccd3ad914efdd04054cbd8a6a2c1c0402b3237037331e3400a401c8d66c1e240', 1797829846270032, NULL);
INSERT INTO public.policies VALUES (3, '944f623fc151478aa90e9e7b49009dae', 'dced1a88a0e746c183a3d11031405d68', 3, '{"horizon":3.0,"time_step":0.1875,"tolerance":0.0001,"beliefs":5,"seed":0,"time_limit":null}', '{"stopped":"converged","converged":true,"gap":null,"beliefs":5,"vectors":27,"iterations":16,"time_step":0.1875,"warnings":[],"pays_last_start":true}', '[{"beliefs":3,"vectors":1,"change":93.66216428090107,"value":93.66216428090107,"lowest":-56.197298568540646,"highest":93.66216428090107},{"beliefs":3,"vectors":1,"change":93.48671226054543,"value":187.1488765414465,"lowest":-112.2893259248679,"highest":187.1488765414465},{"beliefs":3,"vectors":1,"change":93.31158890450888,"value":280.4604654459554,"lowest":-168.27627926757322,"highest":280.4604654459554},{"beliefs":3,"vectors":1,"change":93.13679359712313,"value":373.5972590430785,"lowest":-224.1583554258471,"highest":373.5972590430785},{"beliefs":3,"vectors":1,"change":92.96232572387328,"value":466.5595847669518,"lowest":-279.9357508601711,"highest":466.5595847669518},{"beliefs":3,"vectors":2,"change":92.78818467139575,"value":559.3477694383475,"lowest":-311.8695538876695,"highest":559.3477694383475},{"beliefs":3,"vectors":2,"change":92.61436982747512,"value":651.9621392658227,"lowest":-330.3924278531646,"highest":651.9621392658227},{"beliefs":3,"vectors":2,"change":92.44088058104433,"value":744.403019846867,"lowest":-348.8806039693734,"highest":744.403019846867},{"beliefs":5,"vectors":2,"change":92.26771632217913,"value":836.6707361690461,"lowest":-367.3341472338092,"highest":836.6707361690461},{"beliefs":5,"vectors":2,"change":92.09487644209923,"value":928.7656126111453,"lowest":-385.7531225222291,"highest":928.7656126111453},{"beliefs":5,"vectors":2,"change":91.9223603331643,"value":1020.6879729443096,"lowest":-404.13759458886193,"highest":1020.6879729443096},{"beliefs":5,"vectors":2,"change":91.75016738887211,"value":1112.4381403331818,"lowest":-422.4876280666364,"highest":1112.4381403331818},{"beliefs":5,"vectors":2,"change":91.5782970038565,"value":1204.0164373370383,"lowest":-440.8032874674077,"highest":1204.0164373370383},{"beliefs":5,"vectors":2,"change":91.40674857388603,"value":1295.4231859109243,"lowest":-459.08463718218485,"highest":1295.4231859109243},{"beliefs":5,"vectors":2,"change":91.23552149585953,"value":1386.6587074067838,"lowest":-477.33174148135674,"highest":1386.6587074067838},{"beliefs":5,"vectors":2,"change":91.06461516780723,"value":1477.723322574591,"lowest":-495.5446645149182,"highest":1477.723322574591}]', NULL, NULL, 1797829846462742, NULL);
INSERT INTO public.receipts VALUES ('dd50f8213b6717f3e1710a739e94995fe50f7da27c4198cd13218e7dcc2ad92e', '17b32113bcf8f199e4d20e72b585c12e5b3c86f501920482b32347e5743ac6c0', 202, '/v1/jobs/22ae6e29580741929ee48c632720391f', '\x7b226964223a223232616536653239353830373431393239656534386336333237323033393166222c226b696e64223a22736f6c7665222c226d6f64656c223a22726766222c22737461747573223a22717565756564222c2270726f6772657373223a302e302c227365636f6e6473223a302e302c226572726f72223a6e756c6c2c22726573756c74223a6e756c6c2c22637265617465645f6174223a22323032362d31322d32315430353a31303a34372e3039383437395a227d', 1797829847103341);
INSERT INTO public.sample_chunks VALUES (3, 20089, 'turbidity_ratio', 1735689600000000, 1735689600000000, 1, '\x00600cba992a06009a9999999999b93f', 'only for this dump');
INSERT INTO public.sample_chunks VALUES (3, 20120, 'turbidity_ratio', 1738368000000000, 1738368000000000, 1, '\x00002157092d06009a9999999999c93f', 'only for this dump');
INSERT INTO public.sample_chunks VALUES (3, 20148, 'turbidity_ratio', 1740787200000000, 1740787200000000, 1, '\x0080af9a3c2f0600333333333333d33f', 'only for this dump');
INSERT INTO public.steps VALUES (3, 1735689600000000, 0, '{"written_by":"only for this dump","action":"do_nothing","observation":0.1,"samples":1,"turbidity_in":null,"turbidity_out":null,"kind":"window","time":1735689600000000,"clock":0.0,"warnings":[],"model":"rgf-ageing","model_version":1}', '\x000000000000f03f000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000', '{"time":1735689600000000,"action":"do_nothing","began":1735689600000000,"ends":1739318400000000,"logged":false,"overdue":null,"reading":null,"covariates":null,"last_reading":1735689600000000,"alarms":[],"warnings":[],"stopped_at":null,"paused":0,"idle_since_reading":0,"feed":{"time":1735689600000000,"ran":0,"is_open":false,"stopped_at":null,"returned_at":null,"standing":{"turbidity_ratio":{"time":1735689600000000,"value":0.1,"ran":0,"gap":0,"masked":false,"moved_at":1735689600000000,"moved_ran":0,"repeats":0,"punctual":0}}},"stray_gap":null,"episodes":[],"last_settled":null,"surprise":0.0,"pending_belief":null}');
INSERT INTO public.steps VALUES (3, 1738368000000000, 1, '{"written_by":"only for this dump","action":"do_nothing","observation":0.2,"samples":1,"turbidity_in":null,"turbidity_out":null,"kind":"window","time":1738368000000000,"clock":31.0,"warnings":[],"model":"rgf-ageing","model_version":1}', '\xc2a3ab4af0f7573f15d478ae24e9823f000d729b25d79d3fac8c6d353264af3f1081066369c4b83ff096aa34f343bf3f24243a8f09e9ba3f32cc619ecc43b83f1889cff6fe24b33f3fd0bedf4ddaaa3f92c5e8ccf5f2a03f1293d7d56e73933fce9ecf756831b83f5cff2e0868ccb23f3d48170a9748ab3f32f120a08b3ea23f0fc43dc42766963fed7110175847893f78cda8ad7688753fa6e3ff9baac5643fd4eb70c340a6523fc338c1b4a94c3f3ff6d661e560a5283fdb5af0d7b846123fe86171add51aa63eeb754d6a0430953e44449a8c32f1823e161c488d50b36f3e0a23bd1ebde9583edf9b897df672423e1432974d9121253e03230d9f370a0c3e9965625423aef13daa28b137723dd53d20930215815cb83df8efdc0aeeba9a3d45746da725a4383d', '{"time":1738368000000000,"action":"do_nothing","began":1735689600000000,"ends":1739318400000000,"logged":false,"overdue":null,"reading":null,"covariates":null,"last_reading":1738368000000000,"alarms":[],"warnings":[],"stopped_at":null,"paused":0,"idle_since_reading":0,"feed":{"time":1738368000000000,"ran":2678400000000,"is_open":false,"stopped_at":null,"returned_at":null,"standing":{"turbidity_ratio":{"time":1738368000000000,"value":0.2,"ran":2678400000000,"gap":2678400000000,"masked":false,"moved_at":1738368000000000,"moved_ran":2678400000000,"repeats":0,"punctual":0}}},"stray_gap":null,"episodes":[],"last_settled":null,"surprise":0.0,"pending_belief":null}');
INSERT INTO public.steps VALUES (3, 1739145600000000, 0, '{"retracted":true,"written_by":"only for this dump","action":"dose_chemicals","kind":"work","time":1739145600000000,"clock":31.0,"warnings":[],"model":"rgf-ageing","model_version":1}', '\xc2a3ab4af0f7573f15d478ae24e9823f000d729b25d79d3fac8c6d353264af3f1081066369c4b83ff096aa34f343bf3f24243a8f09e9ba3f32cc619ecc43b83f1889cff6fe24b33f3fd0bedf4ddaaa3f92c5e8ccf5f2a03f1293d7d56e73933fce9ecf756831b83f5cff2e0868ccb23f3d48170a9748ab3f32f120a08b3ea23f0fc43dc42766963fed7110175847893f78cda8ad7688753fa6e3ff9baac5643fd4eb70c340a6523fc338c1b4a94c3f3ff6d661e560a5283fdb5af0d7b846123fe86171add51aa63eeb754d6a0430953e44449a8c32f1823e161c488d50b36f3e0a23bd1ebde9583edf9b897df672423e1432974d9121253e03230d9f370a0c3e9965625423aef13daa28b137723dd53d20930215815cb83df8efdc0aeeba9a3d45746da725a4383d', '{"time":1738368000000000,"action":"do_nothing","began":1735689600000000,"ends":1739318400000000,"logged":false,"overdue":null,"reading":null,"covariates":null,"last_reading":1738368000000000,"alarms":[],"warnings":[],"stopped_at":null,"paused":0,"idle_since_reading":0,"feed":{"time":1738368000000000,"ran":2678400000000,"is_open":false,"stopped_at":null,"returned_at":null,"standing":{"turbidity_ratio":{"time":1738368000000000,"value":0.2,"ran":2678400000000,"gap":2678400000000,"masked":false,"moved_at":1738368000000000,"moved_ran":2678400000000,"repeats":0,"punctual":0}}},"stray_gap":null,"episodes":[],"last_settled":null,"surprise":0.0,"pending_belief":null}');
INSERT INTO public.steps VALUES (3, 1739145600000000, 1, '{"retracted":false,"written_by":"only for this dump","action":"dose_chemicals","kind":"retraction","time":1739145600000000,"clock":31.0,"warnings":[],"model":"rgf-ageing","model_version":1}', '\xc2a3ab4af0f7573f15d478ae24e9823f000d729b25d79d3fac8c6d353264af3f1081066369c4b83ff096aa34f343bf3f24243a8f09e9ba3f32cc619ecc43b83f1889cff6fe24b33f3fd0bedf4ddaaa3f92c5e8ccf5f2a03f1293d7d56e73933fce9ecf756831b83f5cff2e0868ccb23f3d48170a9748ab3f32f120a08b3ea23f0fc43dc42766963fed7110175847893f78cda8ad7688753fa6e3ff9baac5643fd4eb70c340a6523fc338c1b4a94c3f3ff6d661e560a5283fdb5af0d7b846123fe86171add51aa63eeb754d6a0430953e44449a8c32f1823e161c488d50b36f3e0a23bd1ebde9583edf9b897df672423e1432974d9121253e03230d9f370a0c3e9965625423aef13daa28b137723dd53d20930215815cb83df8efdc0aeeba9a3d45746da725a4383d', '{"time":1738368000000000,"action":"do_nothing","began":1735689600000000,"ends":1739318400000000,"logged":false,"overdue":null,"reading":null,"covariates":null,"last_reading":1738368000000000,"alarms":[],"warnings":[],"stopped_at":null,"paused":0,"idle_since_reading":0,"feed":{"time":1738368000000000,"ran":2678400000000,"is_open":false,"stopped_at":null,"returned_at":null,"standing":{"turbidity_ratio":{"time":1738368000000000,"value":0.2,"ran":2678400000000,"gap":2678400000000,"masked":false,"moved_at":1738368000000000,"moved_ran":2678400000000,"repeats":0,"punctual":0}}},"stray_gap":null,"episodes":[],"last_settled":null,"surprise":0.0,"pending_belief":null}');
INSERT INTO public.steps VALUES (3, 1739145600000000, 2, '{"written_by":"only for this dump","action":"dose_chemicals","elapsed":null,"observation":null,"kind":"work","time":1739145600000000,"clock":40.0,"warnings":[],"model":"rgf-ageing","model_version":1}', '\x26f3848b810dc93fda9f319a8e3c5f3f06b84777d2cc7f3fc585ba682095953f91fa3a0bcef8a53fd9e68a6e06e5b13f388ea725a0dfb33f054021a7531fb73f58e7b7e31d8ab73fb1f821682f4db53f4a5433a04059b13fb7ef2a3f8cb0a93f8ec5640030a0a23f64320c4b0d23a13f0dd26a12fe97a13f51ebd5f67ea89f3fb5c16474902d993f354398342e17923f48bb7486078a833fe73de4fe73f0773fca56418bb5636b3fe105aa546c625d3fc0b2a4624da84d3f85645294fa3d3c3f860751a236222d3f95cf2b5738711e3f0814d23209dd0a3f93a94d18d208f43e642472df808fd93e643a408b8c4dbc3eea48fd8fa593963e3a4c15b96aa6733e3952401bf5f94e3eb5760178a481263ee266288160fcfe3d39580b4f1131d53d1adecfac857a793e', '{"time":1739145600000000,"action":"dose_chemicals","began":1739145600000000,"ends":1739404800000000,"logged":true,"overdue":null,"reading":null,"covariates":null,"last_reading":1738368000000000,"alarms":[],"warnings":[],"stopped_at":null,"paused":0,"idle_since_reading":0,"feed":{"time":1738368000000000,"ran":2678400000000,"is_open":false,"stopped_at":null,"returned_at":null,"standing":{"turbidity_ratio":{"time":1738368000000000,"value":0.2,"ran":2678400000000,"gap":2678400000000,"masked":false,"moved_at":1738368000000000,"moved_ran":2678400000000,"repeats":0,"punctual":0}}},"stray_gap":null,"episodes":[],"last_settled":null,"surprise":0.0,"pending_belief":null}');
INSERT INTO public.steps VALUES (3, 1740787200000000, 3, '{"written_by":"only for this dump","action":"do_nothing","observation":0.3,"samples":1,"turbidity_in":null,"turbidity_out":null,"kind":"window","time":1740787200000000,"clock":59.0,"warnings":[],"model":"rgf-ageing","model_version":1,"decision":{"action":"dose_chemicals","duration":3.0,"ecd_value":35200.147112944884,"upper_bound":40527.15743137372,"action_values":{"do_nothing":34283.3868323281,"backwash_and_watch":34194.88752874561,"dose_chemicals":35200.147112944884,"replace":34818.65870596663}},"policy_id":"446da89db4664362aaff8355cc18de65"}', '\x347227795950523f7af2c75786eb6d3fdcde33d0419f783f9a85ed0b28b47b3f38b936044251793f36f753c6ecc6763f62c81df295e2733fa3394027bd29793fca74f225dd75803fd9df64452b52843f250ea0551fff863fcce4203d25c9873f2f0d9bed2813c63f6ca61cc7f6abc33f67d58b9fe7a7c03f11d11c2b949ebb3fe35d8b04b316b73fa2add7bf6395b33ff980bf469313ab3f0c785e37ef37a63f34fa892bdc62a13fe9c34c8207b9993f9f86bdaf43f3913f9a6da09745a9873f48c7a9bc0510563fdf1bc1f5161f4f3f5787d3ecf34e443fa4178e237705383fc9972489dc95293f52a72a08c1a0183f07b07f32cdb1013f12f8c078c2b3ec3eb8771c74ddc9d53e401317f1585bbf3ec84f748d9a9ca53e047a7467ccbb8c3e3e84a71949963c3e', '{"time":1740787200000000,"action":"do_nothing","began":1739404800000000,"ends":1743033600000000,"logged":false,"overdue":1739404800000000,"reading":null,"covariates":null,"last_reading":1740787200000000,"alarms":[],"warnings":[],"stopped_at":null,"paused":0,"idle_since_reading":0,"feed":{"time":1740787200000000,"ran":5097600000000,"is_open":true,"stopped_at":null,"returned_at":null,"standing":{"turbidity_ratio":{"time":1740787200000000,"value":0.3,"ran":5097600000000,"gap":2419200000000,"masked":false,"moved_at":1740787200000000,"moved_ran":5097600000000,"repeats":0,"punctual":0}}},"stray_gap":null,"episodes":[],"last_settled":null,"surprise":0.0,"pending_belief":null}');
INSERT INTO public.webhooks VALUES (1, 'chat', 'http://127.0.0.1:9/never-called', 'whsec_YSBzZWNyZXQgdGhhdCBvbmx5IHRoZSB0ZXN0cyB1c2U=', '["filter.due","alarm.raised","alarm.cleared","job.finished"]', '{"X-Key":"only for this dump"}', '{"text":"{{data.message}}"}', 6, 1797829847007457);
SELECT pg_catalog.setval('public.alarms_key_seq', 1, false);
SELECT pg_catalog.setval('public.deliveries_key_seq', 1, true);
SELECT pg_catalog.setval('public.events_id_seq', 4, true);
SELECT pg_catalog.setval('public.filters_key_seq', 4, true);
SELECT pg_catalog.setval('public.jobs_key_seq', 4, true);
SELECT pg_catalog.setval('public.outbox_key_seq', 7, true);
SELECT pg_catalog.setval('public.policies_key_seq', 3, true);
SELECT pg_catalog.setval('public.webhooks_key_seq', 1, true);
SELECT pg_catalog.setval('public.withdrawn_chunks_id_seq', 1, false);
ALTER TABLE ONLY dbos.application_versions
    ADD CONSTRAINT application_versions_pkey PRIMARY KEY (version_id);
ALTER TABLE ONLY dbos.application_versions
    ADD CONSTRAINT application_versions_version_name_key UNIQUE (version_name);
ALTER TABLE ONLY dbos.dbos_migrations
    ADD CONSTRAINT dbos_migrations_pkey PRIMARY KEY (version);
ALTER TABLE ONLY dbos.durable_object_state
    ADD CONSTRAINT durable_object_state_pkey PRIMARY KEY (application_name, object_name, object_id, key);
ALTER TABLE ONLY dbos.event_dispatch_kv
    ADD CONSTRAINT event_dispatch_kv_pkey PRIMARY KEY (service_name, workflow_fn_name, key);
ALTER TABLE ONLY dbos.external_objects
    ADD CONSTRAINT external_objects_pkey PRIMARY KEY (store_id, object_key);
ALTER TABLE ONLY dbos.notifications
    ADD CONSTRAINT notifications_pkey PRIMARY KEY (message_uuid);
ALTER TABLE ONLY dbos.operation_outputs
    ADD CONSTRAINT operation_outputs_pkey PRIMARY KEY (workflow_uuid, function_id);
ALTER TABLE ONLY dbos.queues
    ADD CONSTRAINT queues_name_key UNIQUE (name);
ALTER TABLE ONLY dbos.queues
    ADD CONSTRAINT queues_pkey PRIMARY KEY (queue_id);
ALTER TABLE ONLY dbos.streams
    ADD CONSTRAINT streams_pkey PRIMARY KEY (workflow_uuid, key, "offset");
ALTER TABLE ONLY dbos.workflow_events_history
    ADD CONSTRAINT workflow_events_history_pkey PRIMARY KEY (workflow_uuid, function_id, key);
ALTER TABLE ONLY dbos.workflow_events
    ADD CONSTRAINT workflow_events_pkey PRIMARY KEY (workflow_uuid, key);
ALTER TABLE ONLY dbos.workflow_input
    ADD CONSTRAINT workflow_input_pkey PRIMARY KEY (workflow_uuid);
ALTER TABLE ONLY dbos.workflow_output
    ADD CONSTRAINT workflow_output_pkey PRIMARY KEY (workflow_uuid);
ALTER TABLE ONLY dbos.workflow_schedules
    ADD CONSTRAINT workflow_schedules_pkey PRIMARY KEY (schedule_id);
ALTER TABLE ONLY dbos.workflow_schedules
    ADD CONSTRAINT workflow_schedules_schedule_name_key UNIQUE (schedule_name);
ALTER TABLE ONLY dbos.workflow_status
    ADD CONSTRAINT workflow_status_pkey PRIMARY KEY (workflow_uuid);
ALTER TABLE ONLY public.alembic_version
    ADD CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.alarms
    ADD CONSTRAINT pk_alarms PRIMARY KEY (key);
ALTER TABLE ONLY public.alpha_vector_sets
    ADD CONSTRAINT pk_alpha_vector_sets PRIMARY KEY (policy_key, "position");
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT pk_api_keys PRIMARY KEY (name);
ALTER TABLE ONLY public.deliveries
    ADD CONSTRAINT pk_deliveries PRIMARY KEY (key);
ALTER TABLE ONLY public.events
    ADD CONSTRAINT pk_events PRIMARY KEY (id);
ALTER TABLE ONLY public.feed_head
    ADD CONSTRAINT pk_feed_head PRIMARY KEY ("position");
ALTER TABLE ONLY public.filter_tags
    ADD CONSTRAINT pk_filter_tags PRIMARY KEY (filter_key, field);
ALTER TABLE ONLY public.filters
    ADD CONSTRAINT pk_filters PRIMARY KEY (key);
ALTER TABLE ONLY public.jobs
    ADD CONSTRAINT pk_jobs PRIMARY KEY (key);
ALTER TABLE ONLY public.model_versions
    ADD CONSTRAINT pk_model_versions PRIMARY KEY (id);
ALTER TABLE ONLY public.outbox
    ADD CONSTRAINT pk_outbox PRIMARY KEY (key);
ALTER TABLE ONLY public.policies
    ADD CONSTRAINT pk_policies PRIMARY KEY (key);
ALTER TABLE ONLY public.receipts
    ADD CONSTRAINT pk_receipts PRIMARY KEY (id);
ALTER TABLE ONLY public.sample_chunks
    ADD CONSTRAINT pk_sample_chunks PRIMARY KEY (filter_key, day, field, earliest);
ALTER TABLE ONLY public.sign_ins
    ADD CONSTRAINT pk_sign_ins PRIMARY KEY (digest);
ALTER TABLE ONLY public.steps
    ADD CONSTRAINT pk_steps PRIMARY KEY (filter_key, "position", sequence);
ALTER TABLE ONLY public.unbound_tags
    ADD CONSTRAINT pk_unbound_tags PRIMARY KEY (tag);
ALTER TABLE ONLY public.webhooks
    ADD CONSTRAINT pk_webhooks PRIMARY KEY (key);
ALTER TABLE ONLY public.withdrawn_chunks
    ADD CONSTRAINT pk_withdrawn_chunks PRIMARY KEY (id);
ALTER TABLE ONLY public.workers
    ADD CONSTRAINT pk_workers PRIMARY KEY (id);
ALTER TABLE ONLY public.alarms
    ADD CONSTRAINT uq_alarms_id UNIQUE (id);
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT uq_api_keys_digest UNIQUE (digest);
ALTER TABLE ONLY public.filters
    ADD CONSTRAINT uq_filters_id UNIQUE (id);
ALTER TABLE ONLY public.jobs
    ADD CONSTRAINT uq_jobs_id UNIQUE (id);
ALTER TABLE ONLY public.model_versions
    ADD CONSTRAINT uq_model_versions_name_version UNIQUE (name, version);
ALTER TABLE ONLY public.outbox
    ADD CONSTRAINT uq_outbox_position UNIQUE ("position");
ALTER TABLE ONLY public.policies
    ADD CONSTRAINT uq_policies_id UNIQUE (id);
ALTER TABLE ONLY public.webhooks
    ADD CONSTRAINT uq_webhooks_name UNIQUE (name);
CREATE INDEX idx_application_versions_owner_timestamp ON dbos.application_versions USING btree (application_name, version_timestamp DESC);
CREATE INDEX idx_application_versions_timestamp ON dbos.application_versions USING btree (version_timestamp DESC);
CREATE INDEX idx_external_objects_store_created_at ON dbos.external_objects USING btree (store_id, created_at);
CREATE INDEX idx_operation_outputs_completed_at_function_name_v2 ON dbos.operation_outputs USING btree (completed_at_epoch_ms, function_name) INCLUDE (application_name);
CREATE INDEX idx_operation_outputs_retention ON dbos.operation_outputs USING btree (retention_timestamp);
CREATE INDEX idx_workflow_input_retention ON dbos.workflow_input USING btree (retention_timestamp);
CREATE INDEX idx_workflow_output_retention ON dbos.workflow_output USING btree (retention_timestamp);
CREATE INDEX idx_workflow_status_archive_pending ON dbos.workflow_status USING btree (application_name, completed_at, workflow_uuid) WHERE (archive_pending IS TRUE);
CREATE INDEX idx_workflow_status_attributes ON dbos.workflow_status USING gin (attributes) WHERE (attributes IS NOT NULL);
CREATE INDEX idx_workflow_status_completed_at ON dbos.workflow_status USING btree (completed_at) WHERE (completed_at IS NOT NULL);
CREATE INDEX idx_workflow_status_deadline_v2 ON dbos.workflow_status USING btree (workflow_deadline_epoch_ms) WHERE ((status = ANY (ARRAY['ENQUEUED'::text, 'PENDING'::text, 'DELAYED'::text, 'SUSPENDED'::text])) AND (workflow_deadline_epoch_ms IS NOT NULL));
CREATE INDEX idx_workflow_status_delayed ON dbos.workflow_status USING btree (delay_until_epoch_ms) WHERE (status = 'DELAYED'::text);
CREATE INDEX idx_workflow_status_failed ON dbos.workflow_status USING btree (status, created_at) WHERE (status = ANY (ARRAY['ERROR'::text, 'CANCELLED'::text, 'MAX_RECOVERY_ATTEMPTS_EXCEEDED'::text]));
CREATE INDEX idx_workflow_status_forked_from ON dbos.workflow_status USING btree (forked_from) WHERE (forked_from IS NOT NULL);
CREATE INDEX idx_workflow_status_in_flight_v2 ON dbos.workflow_status USING btree (queue_name, status, priority, created_at) INCLUDE (application_name) WHERE (status = ANY (ARRAY['ENQUEUED'::text, 'PENDING'::text]));
CREATE INDEX idx_workflow_status_object ON dbos.workflow_status USING btree (object_name, created_at) INCLUDE (application_name) WHERE (object_name IS NOT NULL);
CREATE INDEX idx_workflow_status_object_id ON dbos.workflow_status USING btree (object_id, created_at) INCLUDE (application_name) WHERE (object_id IS NOT NULL);
CREATE INDEX idx_workflow_status_parent_workflow_id ON dbos.workflow_status USING btree (parent_workflow_id) WHERE (parent_workflow_id IS NOT NULL);
CREATE INDEX idx_workflow_status_partition_dequeue_v3 ON dbos.workflow_status USING btree (queue_name, status, queue_partition_key, priority, created_at, workflow_uuid) INCLUDE (application_name) WHERE ((status = ANY (ARRAY['ENQUEUED'::text, 'PENDING'::text])) AND (queue_partition_key IS NOT NULL));
CREATE INDEX idx_workflow_status_pending ON dbos.workflow_status USING btree (created_at) WHERE (status = 'PENDING'::text);
CREATE INDEX idx_workflow_status_rate_limited ON dbos.workflow_status USING btree (queue_name, started_at_epoch_ms) WHERE (rate_limited = true);
CREATE INDEX idx_workflow_status_schedule_name ON dbos.workflow_status USING btree (schedule_name) WHERE (schedule_name IS NOT NULL);
CREATE INDEX idx_workflow_status_started_at ON dbos.workflow_status USING btree (started_at_epoch_ms) WHERE (started_at_epoch_ms IS NOT NULL);
CREATE INDEX idx_workflow_status_suspended ON dbos.workflow_status USING btree (delay_until_epoch_ms) WHERE (status = 'SUSPENDED'::text);
CREATE INDEX idx_workflow_topic ON dbos.notifications USING btree (destination_uuid, topic);
CREATE UNIQUE INDEX uq_application_versions_owner_version ON dbos.application_versions USING btree (application_name, version_name) WHERE (application_name IS NOT NULL);
CREATE UNIQUE INDEX uq_application_versions_unclaimed_version ON dbos.application_versions USING btree (version_name) WHERE (application_name IS NULL);
CREATE UNIQUE INDEX uq_workflow_status_dedup_id ON dbos.workflow_status USING btree (queue_name, deduplication_id) WHERE (deduplication_id IS NOT NULL);
CREATE INDEX workflow_status_created_at_index ON dbos.workflow_status USING btree (created_at);
CREATE INDEX ix_alarms_filter_key_code_cleared_at ON public.alarms USING btree (filter_key, code, cleared_at);
CREATE INDEX ix_alarms_owed_at ON public.alarms USING btree (owed_at) WHERE (owed_at IS NOT NULL);
CREATE INDEX ix_alarms_raised_at_key ON public.alarms USING btree (raised_at, key);
CREATE INDEX ix_deliveries_webhook_key_next_attempt_at ON public.deliveries USING btree (webhook_key, next_attempt_at) WHERE (next_attempt_at IS NOT NULL);
CREATE INDEX ix_deliveries_webhook_key_status_key ON public.deliveries USING btree (webhook_key, status, key);
CREATE INDEX ix_events_filter_key_id ON public.events USING btree (filter_key, id);
CREATE UNIQUE INDEX ix_events_filter_key_idempotency_key ON public.events USING btree (filter_key, idempotency_key) WHERE (idempotency_key IS NOT NULL);
CREATE INDEX ix_events_filter_key_time ON public.events USING btree (filter_key, "time") WHERE ("time" IS NOT NULL);
CREATE INDEX ix_filter_tags_tag ON public.filter_tags USING btree (tag);
CREATE INDEX ix_filters_model ON public.filters USING btree (model);
CREATE INDEX ix_jobs_model ON public.jobs USING btree (model);
CREATE INDEX ix_jobs_status ON public.jobs USING btree (status);
CREATE INDEX ix_policies_model_version_id ON public.policies USING btree (model_version_id);
CREATE INDEX ix_receipts_created_at ON public.receipts USING btree (created_at);
CREATE INDEX ix_withdrawn_chunks_filter_key_day ON public.withdrawn_chunks USING btree (filter_key, day);
CREATE TRIGGER dbos_notifications_trigger AFTER INSERT ON dbos.notifications FOR EACH ROW EXECUTE FUNCTION dbos.notifications_function();
ALTER TABLE ONLY dbos.notifications
    ADD CONSTRAINT notifications_destination_uuid_fkey FOREIGN KEY (destination_uuid) REFERENCES dbos.workflow_status(workflow_uuid) ON UPDATE CASCADE ON DELETE CASCADE;
ALTER TABLE ONLY dbos.streams
    ADD CONSTRAINT streams_workflow_uuid_fkey FOREIGN KEY (workflow_uuid) REFERENCES dbos.workflow_status(workflow_uuid) ON UPDATE CASCADE ON DELETE CASCADE;
ALTER TABLE ONLY dbos.workflow_events_history
    ADD CONSTRAINT workflow_events_history_workflow_uuid_fkey FOREIGN KEY (workflow_uuid) REFERENCES dbos.workflow_status(workflow_uuid) ON UPDATE CASCADE ON DELETE CASCADE;
ALTER TABLE ONLY dbos.workflow_events
    ADD CONSTRAINT workflow_events_workflow_uuid_fkey FOREIGN KEY (workflow_uuid) REFERENCES dbos.workflow_status(workflow_uuid) ON UPDATE CASCADE ON DELETE CASCADE;
ALTER TABLE ONLY public.alarms
    ADD CONSTRAINT fk_alarms_filter_key FOREIGN KEY (filter_key) REFERENCES public.filters(key) ON DELETE CASCADE;
ALTER TABLE ONLY public.alpha_vector_sets
    ADD CONSTRAINT fk_alpha_vector_sets_policy_key FOREIGN KEY (policy_key) REFERENCES public.policies(key);
ALTER TABLE ONLY public.deliveries
    ADD CONSTRAINT fk_deliveries_webhook_key FOREIGN KEY (webhook_key) REFERENCES public.webhooks(key) ON DELETE CASCADE;
ALTER TABLE ONLY public.events
    ADD CONSTRAINT fk_events_filter_key FOREIGN KEY (filter_key) REFERENCES public.filters(key) ON DELETE CASCADE;
ALTER TABLE ONLY public.filter_tags
    ADD CONSTRAINT fk_filter_tags_filter_key FOREIGN KEY (filter_key) REFERENCES public.filters(key) ON DELETE CASCADE;
ALTER TABLE ONLY public.filters
    ADD CONSTRAINT fk_filters_pinned_policy_id FOREIGN KEY (pinned_policy_id) REFERENCES public.policies(id);
ALTER TABLE ONLY public.policies
    ADD CONSTRAINT fk_policies_model_version_id FOREIGN KEY (model_version_id) REFERENCES public.model_versions(id);
ALTER TABLE ONLY public.sample_chunks
    ADD CONSTRAINT fk_sample_chunks_filter_key FOREIGN KEY (filter_key) REFERENCES public.filters(key) ON DELETE CASCADE;
ALTER TABLE ONLY public.steps
    ADD CONSTRAINT fk_steps_filter_key FOREIGN KEY (filter_key) REFERENCES public.filters(key) ON DELETE CASCADE;
ALTER TABLE ONLY public.withdrawn_chunks
    ADD CONSTRAINT fk_withdrawn_chunks_filter_key FOREIGN KEY (filter_key) REFERENCES public.filters(key) ON DELETE CASCADE;
