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
    pinned_at bigint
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
    created_at bigint NOT NULL
);
CREATE SEQUENCE public.policies_key_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.policies_key_seq OWNED BY public.policies.key;
CREATE TABLE public.sample_days (
    filter_key bigint NOT NULL,
    day integer NOT NULL,
    field text NOT NULL,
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
CREATE TABLE public.workers (
    id text NOT NULL,
    seen_at bigint NOT NULL
);
ALTER TABLE ONLY public.events ALTER COLUMN id SET DEFAULT nextval('public.events_id_seq'::regclass);
ALTER TABLE ONLY public.filters ALTER COLUMN key SET DEFAULT nextval('public.filters_key_seq'::regclass);
ALTER TABLE ONLY public.jobs ALTER COLUMN key SET DEFAULT nextval('public.jobs_key_seq'::regclass);
ALTER TABLE ONLY public.policies ALTER COLUMN key SET DEFAULT nextval('public.policies_key_seq'::regclass);
INSERT INTO dbos.dbos_migrations VALUES (142);
INSERT INTO dbos.workflow_input VALUES ('9d6b47f2cd434c3782e1c59ec92a616d', '{"namedArgs":{},"positionalArgs":["9d6b47f2cd434c3782e1c59ec92a616d"]}', 1797745845567);
INSERT INTO dbos.workflow_input VALUES ('d734642bff6c45debce3545d8abc2f87', '{"namedArgs":{},"positionalArgs":["d734642bff6c45debce3545d8abc2f87"]}', 1797745845770);
INSERT INTO dbos.workflow_input VALUES ('1533887d6c2944e89c235760bbf99ddd', '{"namedArgs":{},"positionalArgs":["1533887d6c2944e89c235760bbf99ddd"]}', 1797745845910);
INSERT INTO dbos.workflow_input VALUES ('4cc4e0a97ae549339afa24a5622db95b', '{"namedArgs":{},"positionalArgs":["4cc4e0a97ae549339afa24a5622db95b"]}', 1797745846364);
INSERT INTO dbos.workflow_status VALUES ('9d6b47f2cd434c3782e1c59ec92a616d', 'ENQUEUED', 'run_job', NULL, NULL, NULL, NULL, NULL, NULL, NULL, 1797745845563, 1797745845563, '1', NULL, NULL, NULL, 0, 'jobs', NULL, NULL, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, 'portable_json', NULL, false, false, NULL, 'null', NULL, NULL, false, 'posmdp', 'c35581d0-5c52-4b42-9cfa-7b1e48bedf5f', NULL, NULL, NULL, NULL, NULL);
INSERT INTO dbos.workflow_status VALUES ('d734642bff6c45debce3545d8abc2f87', 'ENQUEUED', 'run_job', NULL, NULL, NULL, NULL, NULL, NULL, NULL, 1797745845768, 1797745845768, '1', NULL, NULL, NULL, 0, 'jobs', NULL, NULL, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, 'portable_json', NULL, false, false, NULL, 'null', NULL, NULL, false, 'posmdp', '17073bea-0794-4190-8259-47fadcea5bcb', NULL, NULL, NULL, NULL, NULL);
INSERT INTO dbos.workflow_status VALUES ('1533887d6c2944e89c235760bbf99ddd', 'ENQUEUED', 'run_job', NULL, NULL, NULL, NULL, NULL, NULL, NULL, 1797745845908, 1797745845908, '1', NULL, NULL, NULL, 0, 'jobs', NULL, NULL, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, 'portable_json', NULL, false, false, NULL, 'null', NULL, NULL, false, 'posmdp', '0876d4ca-4f92-4eba-9407-45a6fbef11d4', NULL, NULL, NULL, NULL, NULL);
INSERT INTO dbos.workflow_status VALUES ('4cc4e0a97ae549339afa24a5622db95b', 'ENQUEUED', 'run_job', NULL, NULL, NULL, NULL, NULL, NULL, NULL, 1797745846363, 1797745846363, '1', NULL, NULL, NULL, 0, 'jobs', NULL, NULL, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, 'portable_json', NULL, false, false, NULL, 'null', NULL, NULL, false, 'posmdp', 'f664cecb-f02f-46ae-9c22-d4f0f0068b6c', NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.alembic_version VALUES ('0002');
INSERT INTO public.alpha_vector_sets VALUES (1, 0, '\x010000000000000002000000000000000300000000000000', '\xe4f79780bc95e640b0367f572ec2de40587880c2f73f59c003f8feda319dc6c090b8b7ef6b3fe5400ddd0306b532e44063c4b55e40a8e340d3af944dc97ae3406040e2f950bae3406040e2f950bae3406040e2f950bae3406040e2f950bae340');
INSERT INTO public.alpha_vector_sets VALUES (2, 0, '\x0700000000000000060000000000000009000000000000000600000000000000', '\x7ceeeb52d694e3404d1cad2c5b53e3403997adc15009e34066e3e2bc1eb6e240ac7b03a7a158e2409ed791c0faeee1406801d8c4f125e2401d135db8cfb1e1405115a466cd2ce140241802ee4896e04007225c30a9dbdf406b0256480e65de40c28dbd6b75c5dc40d81e344fe144dc408843dc6896a2db40d160b18c42d7da4026341c0354d8d940d6a4ad7af198d840cdb068c95d8cd94091fb060d90f1d740ece0a0f86601d640ed239ae2b4c7d340cf1dc4041f52d1409b8b70683654cd40bc53785c3ba5c7401ba625ed3b4ac740d4bd783c84d0c640a198a15ddd30c6404e5d101ac863c5402cf7b8792663c4408446eefca1fcc440e16bfebdcbb6c340b5ef29dd4e3ec2400d967dadaf9cc0400eb8e8184db4bd407fd2688b28f7b940f4e337940705b640c274f7ceca5de3404ccacf226634e340e8bde1005903e3404859bc07a5c9e2401d52aafb2187e2403f35ea33223ce240e77c0175176ee2408663957de523e2402ed51b1125cae1409fd558ebb05be14011f6113f50d6e04042f814cb583be0400d8bfbf63b1adf40dda4a5ff05e4de4058fef4763694de40537e608e3425de409f174ee54b91dd40b38ffc5befcfdc40f6c3a8891feddd4063632591a8fddc400a7bea31a0a2db406ee84978c2d4d9404fd01d95839fd740304f07b1b01ad540f65a14984d5cd24084ee8273fe49d240415f36f5812ed240f9daf376ad07d2404e3d9f4ce8d2d1403cc589da448cd140528a736bcef4d14047980c189197d140327013f75112d14075859d9aaf64d04046f07bcb0129cf40608b00c7a155cd40d76d46226c5ecb407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e1407fdac1b8b301e14005132e89a925e34064e35ff98a06e34068dbc7ee79e0e24099fbc3c754b2e24094f88ddb747be240810b376f3b3be240e893aa020073e240851a6cd8df2fe2407b57e39ffdd9e1406be3a361506de140be5acc32fee8e040cd8d057f344fe0409215602ad744df40882e62eed511df40ce1d7b6e78c5de40396c77e3c459de40e4008c24afc7dd400312e4938d04dd40534cacd08025de40069f48318227dd40cbda4c4785bbdb4017fcbcab1cdfd940121d88ede7a0d74060896bb47d18d5401aca6a266559d240219093011647d240d9e3f082992bd24037c24204c504d240b2ea59d9ffcfd14062e96b665c89d140ab2339f7e5f1d1407dbe1ca2a894d1406780747f690fd1403cd0ae21c761d040cd2419d83023cf4023f407d3d04fcd40b51d312e9b58cb40');
INSERT INTO public.alpha_vector_sets VALUES (3, 0, '\x0000000000000000', '\xeae4540c22187f40eae4540c22186f405989cc6d14a872c0eae4540c22187fc0');
INSERT INTO public.alpha_vector_sets VALUES (3, 1, '\x00000000000000000200000000000000', '\x1fa777da87f08e401fa777da87f07e4079971483519082c01fa777da87f08ec0a60f635736e078c0a60f635736e078c0a60f635736e078c0a60f635736e078c0');
INSERT INTO public.alpha_vector_sets VALUES (3, 2, '\x00000000000000000200000000000000', '\x4f49acaee41697404f49acaee4168740c624356b12b58bc04f49acaee41697c0d96d23f2b6f87ec0d96d23f2b6f87ec0d96d23f2b6f87ec0d96d23f2b6f87ec0');
INSERT INTO public.api_keys VALUES ('only for this dump', 'd27121988f71fb0392a3feb60db4d463ae5c27800f7b2058fed00fc363231838', 'admin', 1797745845186054, NULL);
INSERT INTO public.events VALUES (1, 2, 'observation', NULL, 1797745846088588, 'only for this dump', '{"action": "dose_chemicals", "elapsed": 3.0, "elapsed_is_evidence": true, "observation": 0.25, "sent": {"observation": 0.25}, "belief": {"good": 0.6562444012794316, "acceptable": 0.3435583548421082, "poor": 0.0001972438784601784, "awful": 0.0}, "decision": {"action": "dose_chemicals", "duration": 3.0, "ecd_value": 42961.23757464382, "upper_bound": 44765.66394331487, "action_values": {"do_nothing": 41282.110457863295, "backwash_and_watch": 41189.29702029886, "dose_chemicals": 42961.23757464382, "replace": 40406.35185555019}}, "warnings": [], "model": "rgf", "model_version": 1, "policy_id": "df5fc72c94054eb7b4a062b44259d273"}', '1', 'd85164d1c9275216eb2df6bbb22f28b1c94a233a84faf79f224f357a1c56130a', '{"id": "observed", "model": "rgf", "model_version": 1, "policy_id": "df5fc72c94054eb7b4a062b44259d273", "pinned": false, "belief": {"good": 0.6562444012794316, "acceptable": 0.3435583548421082, "poor": 0.0001972438784601784, "awful": 0.0}, "decision": {"action": "dose_chemicals", "duration": 3.0, "ecd_value": 42961.23757464382, "upper_bound": 44765.66394331487, "action_values": {"do_nothing": 41282.110457863295, "backwash_and_watch": 41189.29702029886, "dose_chemicals": 42961.23757464382, "replace": 40406.35185555019}}, "warnings": [], "clock": 3.0, "driver": "observations", "as_of": null, "in_progress": null, "due": true, "due_at": "2026-12-20T05:50:46.084958Z", "alarms": [], "settings": {"belief": {"good": 0.9, "acceptable": 0.0, "poor": 0.1, "awful": 0.0}, "tags": {"turbidity_in": null, "turbidity_out": null, "turbidity_ratio": null, "observation": null, "flow": null}, "timezone": "UTC", "started_at": null, "window": 1.0, "settle_minutes": 15.0, "limits": {"outlet_max": 1.0, "outlet_95": 0.3, "stale_windows": 2.0}}, "updated_at": "2026-12-20T05:50:46.084958Z"}', 'day');
INSERT INTO public.events VALUES (2, 3, 'work', 1739145600000000, 1797745846229342, 'only for this dump', '{"action": "dose_chemicals"}', NULL, NULL, NULL, 'day');
INSERT INTO public.events VALUES (3, 3, 'retraction', 1739145600000000, 1797745846283130, 'only for this dump', '{"action": "dose_chemicals"}', NULL, NULL, NULL, 'day');
INSERT INTO public.events VALUES (4, 3, 'work', 1739145600000000, 1797745846321267, 'only for this dump', '{"action": "dose_chemicals"}', NULL, NULL, NULL, 'day');
INSERT INTO public.filter_tags VALUES (3, 'turbidity_ratio', 'f1');
INSERT INTO public.filters VALUES (1, 'pinned', 'rgf', 'c499f8163039412f', 'de63024099b34915a61831f5e5eb2fb9', '{}', NULL, '[1.0, 0.0, 0.0, 0.0]', 0, 0, '{"action": "do_nothing", "duration": 78.74331410172962}', NULL, NULL, NULL, false, 1804549268359461, 253402214400000000, 1797745846021072, NULL, NULL);
INSERT INTO public.filters VALUES (2, 'observed', 'rgf', 'c499f8163039412f', NULL, '{"belief": {"good": 0.9, "acceptable": 0.0, "poor": 0.1, "awful": 0.0}}', 'observations', '[0.6562444012794316, 0.3435583548421082, 0.0001972438784601784, 0.0]', 3, 0, '{"action": "dose_chemicals", "duration": 3.0}', NULL, NULL, NULL, true, 1797745846084958, 253402214400000000, 1797745846084958, '{"good": 0.9, "acceptable": 0.0, "poor": 0.1, "awful": 0.0}', NULL);
INSERT INTO public.filters VALUES (3, 'streamed', 'rgf-ageing', 'c4ac6d1de9a77dec', NULL, '{"tags": {"turbidity_ratio": "F1"}, "timezone": "Europe/London"}', 'timestamps', '[0.0011177896272932643, 0.0036523460278188842, 0.00601125438992486, 0.006763607437137687, 0.006181009175106937, 0.005560803319210985, 0.004854760862018722, 0.006143320923014536, 0.008037307472756789, 0.009922349982488686, 0.011228794861387456, 0.011614123275750642, 0.17245971299971916, 0.15368542406331487, 0.13012404718726175, 0.10788847019722804, 0.09019011364886569, 0.07649825509695643, 0.052883722673643115, 0.04339549590007161, 0.03395736724359147, 0.025119893386719303, 0.017529542542780715, 0.011553329171923466, 0.0013465934777312106, 0.0009497511014239199, 0.0006197634735622776, 0.00036653669990759975, 0.00019520108305320767, 9.394815610144533e-05, 3.374965154975822e-05, 1.368626887920599e-05, 5.19479164198631e-06, 1.8690124686675968e-06, 6.440798427120284e-07, 2.1408191106741495e-07, 6.655941931698628e-09]', 59, 0, '{"action": "backwash_and_watch", "duration": 42.0}', '{"time": 1740787200000000, "action": "do_nothing", "began": 1739404800000000, "ends": 1743033600000000, "logged": false, "overdue": 1739404800000000, "reading": null, "last_reading": 1740787200000000, "alarms": [], "warnings": []}', 1735689600000000, NULL, true, 1740787200000000, 1740960000000000, 1797745846335270, NULL, NULL);
INSERT INTO public.jobs VALUES (1, '9d6b47f2cd434c3782e1c59ec92a616d', 'solve', 'rgf', '4bc45a322beb483ab72a53096fd37537', '{"horizon": null, "time_step": 1.0, "tolerance": 0.5, "beliefs": 8, "seed": 0, "time_limit": null}', 'succeeded', 1, 0.08700541400003203, 1, 'test', NULL, '{"policy_id": "df5fc72c94054eb7b4a062b44259d273", "stopped": "converged", "converged": true, "gap": 0.0558162674489413, "beliefs": 8, "vectors": 3, "iterations": 3, "decision": {"action": "backwash_and_watch", "duration": 85.30525542837185, "ecd_value": 46280.96168099994, "upper_bound": 47271.73589453185, "action_values": {"do_nothing": 46135.51760313916, "backwash_and_watch": 46280.96168099994, "dose_chemicals": 44391.33697208005, "replace": 40406.35185555019}}}', 1797745845542029);
INSERT INTO public.jobs VALUES (2, 'd734642bff6c45debce3545d8abc2f87', 'solve', 'rgf-ageing', '3d702d42daef4a339e4fe37d01c1faf9', '{"horizon": null, "time_step": 1.0, "tolerance": 0.5, "beliefs": 8, "seed": 0, "time_limit": null}', 'succeeded', 1, 0.06365965699978915, 1, 'test', NULL, '{"policy_id": "2de9e0c9e4434b56abef2b00a8320c29", "stopped": "converged", "converged": true, "gap": 0.16445628820163558, "beliefs": 8, "vectors": 4, "iterations": 3, "decision": {"action": "backwash_and_watch", "duration": 42.0, "ecd_value": 40105.08972639666, "upper_bound": 44049.16164657496, "action_values": {"do_nothing": 40007.96948380525, "backwash_and_watch": 40105.08972639666, "dose_chemicals": 38421.93912626005, "replace": 34839.89600449654}}}', 1797745845763435);
INSERT INTO public.jobs VALUES (3, '1533887d6c2944e89c235760bbf99ddd', 'solve', 'rgf', '4bc45a322beb483ab72a53096fd37537', '{"horizon": 3.0, "time_step": 1.0, "tolerance": 0.0001, "beliefs": 5, "seed": 0, "time_limit": null}', 'succeeded', 1, 0.028211200999976427, 1, 'test', NULL, '{"policy_id": "de63024099b34915a61831f5e5eb2fb9", "stopped": "converged", "converged": true, "gap": null, "beliefs": 5, "vectors": 5, "iterations": 3, "decision": {"action": "do_nothing", "duration": 78.74331410172962, "ecd_value": 1477.723322574591, "upper_bound": null, "action_values": {"do_nothing": 1477.723322574591, "backwash_and_watch": 1377.723322574591, "dose_chemicals": -495.5446645149182, "replace": -795.5443995636178}}}', 1797745845903576);
INSERT INTO public.jobs VALUES (4, '4cc4e0a97ae549339afa24a5622db95b', 'solve', 'rgf', '4bc45a322beb483ab72a53096fd37537', '{"horizon": null, "time_step": 1.0, "tolerance": 0.5, "beliefs": 8, "seed": 0, "time_limit": null}', 'queued', 0, 0, 0, NULL, NULL, NULL, 1797745846357610);
INSERT INTO public.model_versions VALUES ('4bc45a322beb483ab72a53096fd37537', 'rgf', 1, '269f3739870150682c83f6865ee72c6637f8899c51e01b538269081785ecc919', 'c499f8163039412f', '{"name": "rgf", "states": ["good", "acceptable", "poor", "awful"], "time_unit": "day", "discount_rate": 0.01, "initial_belief": [1.0, 0.0, 0.0, 0.0], "observation": [{"type": "beta", "a": 2.0, "b": 18.0}, {"type": "beta", "a": 6.0, "b": 18.0}, {"type": "beta", "a": 18.0, "b": 18.0}, {"type": "beta", "a": 18.0, "b": 6.0}], "actions": [{"name": "do_nothing", "wear": {"type": "weibull", "scale": 60.0, "shape": 3.0}, "duration": {"type": "next_state", "from": "good"}, "reward": 0.0, "reward_rate": [500.0, 250.0, -300.0, -500.0]}, {"name": "backwash_and_watch", "wear": {"type": "weibull", "scale": 65.0, "shape": 3.0}, "duration": {"type": "next_state", "from": "acceptable"}, "reward": -100.0, "reward_rate": [500.0, 250.0, -300.0, -500.0]}, {"name": "dose_chemicals", "transition": [[1.0, 0.0, 0.0, 0.0], [0.5, 0.5, 0.0, 0.0], [0.25, 0.7, 0.05, 0.0], [0.2, 0.55, 0.2, 0.05]], "duration": {"type": "fixed", "value": 3.0}, "reward": -200.0, "reward_rate": -100.0}, {"name": "replace", "transition": [[1.0, 0.0, 0.0, 0.0], [1.0, 0.0, 0.0, 0.0], [1.0, 0.0, 0.0, 0.0], [1.0, 0.0, 0.0, 0.0]], "duration": {"type": "truncated_normal", "mean": 10.0, "sd": 1.5}, "reward": -500.0, "reward_rate": -100.0}]}', 1797745845380129);
INSERT INTO public.model_versions VALUES ('3d702d42daef4a339e4fe37d01c1faf9', 'rgf-ageing', 1, 'a6b2f93b05cfc421726c3ce913cf0bfafbff6a466c3b7e86e982ca353d324c75', 'c4ac6d1de9a77dec', '{"name": "rgf-ageing", "states": ["good", "acceptable", "poor", "awful"], "time_unit": "day", "discount_rate": 0.01, "initial_belief": [1.0, 0.0, 0.0, 0.0], "observation": [{"type": "beta", "a": 2.0, "b": 18.0}, {"type": "beta", "a": 6.0, "b": 18.0}, {"type": "beta", "a": 18.0, "b": 18.0}, {"type": "beta", "a": 18.0, "b": 6.0}], "ageing": true, "actions": [{"name": "do_nothing", "wear": {"type": "weibull", "scale": 60.0, "shape": 3.0}, "duration": {"type": "choice", "values": [7.0, 14.0, 28.0, 42.0]}, "reward": 0.0, "reward_rate": [500.0, 250.0, -300.0, -500.0]}, {"name": "backwash_and_watch", "wear": {"type": "weibull", "scale": 65.0, "shape": 3.0}, "duration": {"type": "choice", "values": [7.0, 14.0, 28.0, 42.0]}, "reward": -100.0, "reward_rate": [500.0, 250.0, -300.0, -500.0]}, {"name": "dose_chemicals", "transition": [[1.0, 0.0, 0.0, 0.0], [0.5, 0.5, 0.0, 0.0], [0.25, 0.7, 0.05, 0.0], [0.2, 0.55, 0.2, 0.05]], "duration": {"type": "fixed", "value": 3.0}, "reward": -200.0, "reward_rate": -100.0}, {"name": "replace", "transition": [[1.0, 0.0, 0.0, 0.0], [1.0, 0.0, 0.0, 0.0], [1.0, 0.0, 0.0, 0.0], [1.0, 0.0, 0.0, 0.0]], "duration": {"type": "truncated_normal", "mean": 10.0, "sd": 1.5}, "reward": -500.0, "reward_rate": -100.0, "renews": true}]}', 1797745845731857);
INSERT INTO public.policies VALUES (1, 'df5fc72c94054eb7b4a062b44259d273', '4bc45a322beb483ab72a53096fd37537', NULL, '{"horizon": null, "time_step": 1.0, "tolerance": 0.5, "beliefs": 8, "seed": 0, "time_limit": null}', '{"stopped": "converged", "converged": true, "gap": 0.0558162674489413, "beliefs": 8, "vectors": 3, "iterations": 3}', '[{"beliefs": 8, "vectors": 2, "change": 54320.47903241648, "value": 44766.867681091266, "lowest": 39060.686410009876, "highest": 44766.867681091266}, {"beliefs": 8, "vectors": 3, "change": 2397.520713877704, "value": 46253.89069746414, "lowest": 40402.53050339292, "highest": 46253.89069746414}, {"beliefs": 8, "vectors": 3, "change": 0.0, "value": 46253.89069746414, "lowest": 40402.53050339292, "highest": 46253.89069746414}]', 1, '\xf2fe608f2f0be74073b0728cf714e740351106366328e6404dacd714ee2de440ed42a1608a23e040d073738639aedf4012e48a006449e5404dacd714ee2de44042a83a3165b3a64099fd60f51e5e8640e91c36c434d4e4404dacd714ee2de440a934ef620d4cbfc0eefde273690dc5c0ef47ef76dda4e4404dacd714ee2de440', 1797745845680217);
INSERT INTO public.policies VALUES (2, '2de9e0c9e4434b56abef2b00a8320c29', '3d702d42daef4a339e4fe37d01c1faf9', NULL, '{"horizon": null, "time_step": 1.0, "tolerance": 0.5, "beliefs": 8, "seed": 0, "time_limit": null}', '{"stopped": "converged", "converged": true, "gap": 0.16445628820163558, "beliefs": 8, "vectors": 4, "iterations": 3}', '[{"beliefs": 8, "vectors": 2, "change": 47824.21996259496, "value": 37588.19872651546, "lowest": 32564.427340188337, "highest": 37588.19872651546}, {"beliefs": 8, "vectors": 4, "change": 3945.329433270057, "value": 40102.69762226657, "lowest": 34829.61630337405, "highest": 40102.69762226657}, {"beliefs": 8, "vectors": 4, "change": 0.0, "value": 40102.69762226657, "lowest": 34829.61630337405, "highest": 40102.69762226657}]', 1, '\x1f70352c2582e540108444371182e540f9c92fa6547be54014835ff7755ee5407b249d8ba379e540bb16762e867de54094bc0420b67fe5400faafe8dab6ee540a79ed18f78a1e440a2474e9966c1e240d02ef7629c5de540f8f65ffe445de5403c5407cdfc50e54078b095765f28e5401ff5fc344b55e54027f66b662059e540b45a5fde8c56e54090a7c3e11b3be54046df3931047ee440a2474e9966c1e2403206e2ab4c37e5401261187c0836e540646c42259521e540c029705002eae44026aa1853282fe540489404085932e5402d4652833f28e5405dea677e8bffe44076e8c256d658e440a2474e9966c1e2407de1509a240fe54030aa479c460be5406c7d8bd823ece44069e5933d74a1e44055e4aaa62307e540752dca841708e540066bd9c8baf3e440f8e203b208bae440f9a19c17de31e440a2474e9966c1e2401a26580eb4e4e440f8e5df2656dbe440600a01ba81afe44052bed74b884ce4403ab39810d2dce44072ef1aae81d8e44030abdb48e2b7e440567bd0593268e440e1ad2fa4ae08e440a2474e9966c1e240ef516468e5b5e4400644d5f2b0a4e440a41050aef169e440e27b742a0fe9e340a238525317aee440e8d8736ca2a1e440bbca43982373e44076b9df976c07e44000bb452242dbe340a2474e9966c1e240ef98c0afdec2e4406d9864ee70c2e44059f2502d2e9ee44052464af10e1fe4409e0f6ee762bbe440c5726ef0e5bfe4402090c2c404abe4404259f0ee5841e440bc970641d9e7e340a2474e9966c1e240f89a3b31f094e440b68fd9950f93e4408ea41246d851e440ea6ddc5de7aee340be0a57c6a98de44008361f340f91e44049f7e99e6a61e44033387ead74d2e3409aac9b4646bbe340a2474e9966c1e2402442e985d864e440c6807ce4e15de440b8a174bcd0f3e340f02100ca802ee340c9da2821a95de440ef10d9e0a85ce440440ce7e9de04e440920f0cb17351e34029d9ad789a8ce340a2474e9966c1e240713b2e839732e4407b0d8246551de440a8f485066482e34040949891899de2401897db4a402be440f18518440e1de4408be5399d8492e3404d3c154752bee240a326e4add55be340a2474e9966c1e2404a50f5c228fce340370c167bb5c8e340e35064a8eafde240e40eb3d00efbe140baf5a9de85f4e340ea55f6c181c8e3401e6cb002280ae340aed4cc22b118e2403a9534c30227e340a2474e9966c1e2404f69147f7fb6e3407235fbf64058e340efbe6aecbd67e240600b3e9a1645e1409546785c48aee34016ed2391e454e340925061568b6de24099f651f8265fe1400746cd8c68e3e240a2474e9966c1e240dfca8abb1b4ae340ce08e3a143cce240b77abb9f6bc0e140fc2c52ec8d78e0400e83403ca53de340020b11f5b0c0e2408143152d22bee140ca6e03a7fe8ee0409b11611ab2cde340a2474e9966c1e24008a73d11af49e340d82ab88cd3c6e240859f4d7028a0e14011616815ee2ae040b3b2e8ad543de3407526a2ee4bbce2401abf1a877ca1e1405ff07545934ae0409b11611ab2cde340a2474e9966c1e240fc48035b0448e3405391b4c616bbe240ed06a83a3b72e1409e21d4f34f8bdf40fe73c7f7fe3be340d42a657c20b2e2406ad440197777e140a695875a1bdfdf409b11611ab2cde340a2474e9966c1e240c6b4aa848742e340bc8669e70ba5e240df6f183c4533e140aec8c8d1de88de40ab27b8ac4137e340bfcb06bbc49de240ac59bf6be73ce14028a072c3a5f1de409a11611ab2cde340a2474e9966c1e2409d17cce2ce33e340df7869ac2d81e240370a48b0a4dee040e2bff3d69347dd40f76331ff9529e340a8b0463bcf7ae240b9e5e2a4a3ede040e0abdfd4c0c2dd409b11611ab2cde340a2474e9966c1e2404521eda1af14e3401fde24800a4ee24064fd0ea3f76de04073e66a86fcc3db4052cd6729b30ae340fcf7a8932047e240abd1dcc16e83e040d6877642f34adc409a11611ab2cde340a2474e9966c1e2406e69fe789849e3407d14f1e91ebde2405d376c6c7deee040b97b5a352078dc4044ecc1bb4c3de3402d30645bb3b5e240aa75966dab12e140c6207906be1edd409b11611ab2cde340a2474e9966c1e2403eff35df4247e3402e3d3f07569fe240bb3c9c986a54e040e0232e92e9a7da40f6ba51b4913be340d2dadce2979de240c70c59689583e040138144f9334cdb409c11611ab2cde340a2474e9966c1e2407a38c062183ee34071fcf340485fe24029a378d6ff13df40211b32dfc9a1d84004deee833a34e340c00b4508f065e240c9a47196db7bdf40070a29031036d9409b11611ab2cde340a2474e9966c1e2408821bdc4ec1fe3405ea383e9ece7e14024fa8c2d5327dd40f4d80735106ed640c989960d2b1ae340347903b016f7e140d98acd65fe86dd40ef623b9b40e7d6409c11611ab2cde340a2474e9966c1e240a8ce148d08cfe2406b3fb3880d29e1404b283c615af4da4082f370109911d440e7f0583306cfe240e184c11df33ae14025cb73b5103adb408e18e597cd67d4409b11611ab2cde340a2474e9966c1e240d24939634d24e240958468a58d23e0408d59980a868cd840472032ff518dd1403f49de436e25e2405576f945792ce0404eb02072dcaad840013e1837f4bad1409c11611ab2cde340a2474e9966c1e240ebeece339f11e1403577c18ee6d6dd40704bfba20ffad540658ac55d54becd40455285e02205e140d82b33d099bedd40b232eaba99e8d5404bc3310d50bfcd404b50307e685ee340a2474e9966c1e240740415647511e140eec0e601d1d2dd405200389b57e2d5409a16f36a5c4dcd4075d3cadd0305e140a01463064cbbdd40fe9482d084d3d54023e3e33f905bcd404b50307e685ee340a2474e9966c1e24043fe262ad210e140c780f5410dcadd4045c62076adc0d540bf22ef4669bacc40d05c66148104e14032fa79fcb1b3dd40408e8c54b1b4d540d13a290835d7cc404b50307e685ee340a2474e9966c1e240726138b1bc0ee14074cc73fcb1b9dd40c15c3ee2a492d5406f4a89d48dffcb40d1bbed07b402e1400bc357cf92a4dd401419636ad989d5402ea35344102bcc404b50307e685ee340a2474e9966c1e2402c47ee9d3209e14042106dc13f9fdd4093b022d3e854d5406592b5eb3518cb40faf197208efde0405436edf6c68add40123ffd1dfd4fd540a8371cc53c50cb404b50307e685ee340a2474e9966c1e2405ed76a439efde040d7b3d598c079dd402ac940cce802d5407a1a3e6e8702ca40a3d07be00df2e040409c7098de64dd40c78091759f02d540f803e916de41ca404b50307e685ee340a2474e9966c1e240b2f34f696c11e1409603857471cbdd409af43110cf5ed540346af3d5d27bca40e0a0c89e0005e1407d6228a047b6dd408252f695a369d540869df4238ad3ca404b50307e685ee340a2474e9966c1e240c145a3788610e140bce3c23413b5dd400814c18ee0edd4409b646843052ec940052bb0125604e1408ac09a3a28a4dd40b15dc9da8d00d5402d3b1bb76f82c9404b50307e685ee340a2474e9966c1e240fd1cefe4040de1400e81f9194185dd40207f27163a5ad4405b17de4519bcc7400a966bd58601e140350a54918f7add40183cf0920d70d440a73c6df0cf02c8404b50307e685ee340a2474e9966c1e240678f3df68f01e1404421eb56ba2cdd407d7f5d657ea7d340f3ed9c24122dc640b9159fb59ff7e0403297d5d73f28dd40e8b83842ddb9d340424ee5ff925dc6404b50307e685ee340a2474e9966c1e240103c660b20e3e04031b5593326a0dc4000735ffb7ddcd240ff1a737c9b85c440bab0dcaa53dbe040a5627989859ddc406e75921ecee4d240729d8c09aa99c4404b50307e685ee340a2474e9966c1e2400a4bc7d89ba3e0407d6be8c2e6e0db4089c7483c0400d240ae408211bfc7c240e61bb21a2e9ce04064d45a947cd7db40b74057a543f9d14099e5389ebebac2404b50307e685ee340a2474e9966c1e240a58af735bb3ee0408480eacf12feda40e08c12aa4e16d14067f9a3d7a2f3c040a48af7353b32e0408480eacf12e5da40e08c12aa4efdd04067f9a3d7a2c1c04050bc680f7331e340a2474e9966c1e240', 1797745845852877);
INSERT INTO public.policies VALUES (3, 'de63024099b34915a61831f5e5eb2fb9', '4bc45a322beb483ab72a53096fd37537', 3, '{"horizon": 3.0, "time_step": 1.0, "tolerance": 0.0001, "beliefs": 5, "seed": 0, "time_limit": null}', '{"stopped": "converged", "converged": true, "gap": null, "beliefs": 5, "vectors": 5, "iterations": 3}', '[{"beliefs": 3, "vectors": 1, "change": 497.5083125415973, "value": 497.5083125415973, "lowest": -298.5049875249584, "highest": 497.5083125415973}, {"beliefs": 5, "vectors": 2, "change": 492.5580221206376, "value": 990.0663346622349, "lowest": -398.01326693244704, "highest": 990.0663346622349}, {"beliefs": 5, "vectors": 2, "change": 487.65698791235616, "value": 1477.723322574591, "lowest": -495.5446645149182, "highest": 1477.723322574591}]', NULL, NULL, 1797745845964232);
INSERT INTO public.sample_days VALUES (3, 20089, 'turbidity_ratio', 1, '\x00600cba992a06009a9999999999b93f', 'only for this dump');
INSERT INTO public.sample_days VALUES (3, 20120, 'turbidity_ratio', 1, '\x00002157092d06009a9999999999c93f', 'only for this dump');
INSERT INTO public.sample_days VALUES (3, 20148, 'turbidity_ratio', 1, '\x0080af9a3c2f0600333333333333d33f', 'only for this dump');
INSERT INTO public.steps VALUES (3, 1735689600000000, 0, '{"written_by": "only for this dump", "action": "do_nothing", "observation": 0.1, "samples": 1, "turbidity_in": null, "turbidity_out": null, "kind": "window", "time": 1735689600000000, "clock": 0.0, "warnings": [], "model": "rgf-ageing", "model_version": 1}', '\x000000000000f03f000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000', '{"time": 1735689600000000, "action": "do_nothing", "began": 1735689600000000, "ends": 1739318400000000, "logged": false, "overdue": null, "reading": null, "last_reading": 1735689600000000, "alarms": [], "warnings": [], "surprise": 0.0, "pending_belief": null}');
INSERT INTO public.steps VALUES (3, 1738368000000000, 1, '{"written_by": "only for this dump", "action": "do_nothing", "observation": 0.2, "samples": 1, "turbidity_in": null, "turbidity_out": null, "kind": "window", "time": 1738368000000000, "clock": 31.0, "warnings": [], "model": "rgf-ageing", "model_version": 1}', '\xc2a3ab4af0f7573f15d478ae24e9823f000d729b25d79d3fac8c6d353264af3f1081066369c4b83ff096aa34f343bf3f24243a8f09e9ba3f32cc619ecc43b83f1889cff6fe24b33f3fd0bedf4ddaaa3f92c5e8ccf5f2a03f1293d7d56e73933fce9ecf756831b83f5cff2e0868ccb23f3d48170a9748ab3f32f120a08b3ea23f0fc43dc42766963fed7110175847893f78cda8ad7688753fa6e3ff9baac5643fd4eb70c340a6523fc338c1b4a94c3f3ff6d661e560a5283fdb5af0d7b846123fe86171add51aa63eeb754d6a0430953e44449a8c32f1823e161c488d50b36f3e0a23bd1ebde9583edf9b897df672423e1432974d9121253e03230d9f370a0c3e9965625423aef13daa28b137723dd53d20930215815cb83df8efdc0aeeba9a3d45746da725a4383d', '{"time": 1738368000000000, "action": "do_nothing", "began": 1735689600000000, "ends": 1739318400000000, "logged": false, "overdue": null, "reading": null, "last_reading": 1738368000000000, "alarms": [], "warnings": [], "surprise": 0.0, "pending_belief": null}');
INSERT INTO public.steps VALUES (3, 1739145600000000, 0, '{"retracted": true, "written_by": "only for this dump", "action": "dose_chemicals", "kind": "work", "time": 1739145600000000, "clock": 31.0, "warnings": [], "model": "rgf-ageing", "model_version": 1}', '\xc2a3ab4af0f7573f15d478ae24e9823f000d729b25d79d3fac8c6d353264af3f1081066369c4b83ff096aa34f343bf3f24243a8f09e9ba3f32cc619ecc43b83f1889cff6fe24b33f3fd0bedf4ddaaa3f92c5e8ccf5f2a03f1293d7d56e73933fce9ecf756831b83f5cff2e0868ccb23f3d48170a9748ab3f32f120a08b3ea23f0fc43dc42766963fed7110175847893f78cda8ad7688753fa6e3ff9baac5643fd4eb70c340a6523fc338c1b4a94c3f3ff6d661e560a5283fdb5af0d7b846123fe86171add51aa63eeb754d6a0430953e44449a8c32f1823e161c488d50b36f3e0a23bd1ebde9583edf9b897df672423e1432974d9121253e03230d9f370a0c3e9965625423aef13daa28b137723dd53d20930215815cb83df8efdc0aeeba9a3d45746da725a4383d', '{"time": 1738368000000000, "action": "do_nothing", "began": 1735689600000000, "ends": 1739318400000000, "logged": false, "overdue": null, "reading": null, "last_reading": 1738368000000000, "alarms": [], "warnings": [], "surprise": 0.0, "pending_belief": null}');
INSERT INTO public.steps VALUES (3, 1739145600000000, 1, '{"retracted": false, "written_by": "only for this dump", "action": "dose_chemicals", "kind": "retraction", "time": 1739145600000000, "clock": 31.0, "warnings": [], "model": "rgf-ageing", "model_version": 1}', '\xc2a3ab4af0f7573f15d478ae24e9823f000d729b25d79d3fac8c6d353264af3f1081066369c4b83ff096aa34f343bf3f24243a8f09e9ba3f32cc619ecc43b83f1889cff6fe24b33f3fd0bedf4ddaaa3f92c5e8ccf5f2a03f1293d7d56e73933fce9ecf756831b83f5cff2e0868ccb23f3d48170a9748ab3f32f120a08b3ea23f0fc43dc42766963fed7110175847893f78cda8ad7688753fa6e3ff9baac5643fd4eb70c340a6523fc338c1b4a94c3f3ff6d661e560a5283fdb5af0d7b846123fe86171add51aa63eeb754d6a0430953e44449a8c32f1823e161c488d50b36f3e0a23bd1ebde9583edf9b897df672423e1432974d9121253e03230d9f370a0c3e9965625423aef13daa28b137723dd53d20930215815cb83df8efdc0aeeba9a3d45746da725a4383d', '{"time": 1738368000000000, "action": "do_nothing", "began": 1735689600000000, "ends": 1739318400000000, "logged": false, "overdue": null, "reading": null, "last_reading": 1738368000000000, "alarms": [], "warnings": [], "surprise": 0.0, "pending_belief": null}');
INSERT INTO public.steps VALUES (3, 1739145600000000, 2, '{"written_by": "only for this dump", "action": "dose_chemicals", "elapsed": null, "observation": null, "kind": "work", "time": 1739145600000000, "clock": 40.0, "warnings": [], "model": "rgf-ageing", "model_version": 1}', '\x26f3848b810dc93fda9f319a8e3c5f3f06b84777d2cc7f3fc585ba682095953f91fa3a0bcef8a53fd9e68a6e06e5b13f388ea725a0dfb33f054021a7531fb73f58e7b7e31d8ab73fb1f821682f4db53f4a5433a04059b13fb7ef2a3f8cb0a93f8ec5640030a0a23f64320c4b0d23a13f0dd26a12fe97a13f51ebd5f67ea89f3fb5c16474902d993f354398342e17923f48bb7486078a833fe73de4fe73f0773fca56418bb5636b3fe105aa546c625d3fc0b2a4624da84d3f85645294fa3d3c3f860751a236222d3f95cf2b5738711e3f0814d23209dd0a3f93a94d18d208f43e642472df808fd93e643a408b8c4dbc3eea48fd8fa593963e3a4c15b96aa6733e3952401bf5f94e3eb5760178a481263ee266288160fcfe3d39580b4f1131d53d1adecfac857a793e', '{"time": 1739145600000000, "action": "dose_chemicals", "began": 1739145600000000, "ends": 1739404800000000, "logged": true, "overdue": null, "reading": null, "last_reading": 1738368000000000, "alarms": [], "warnings": [], "surprise": 0.0, "pending_belief": null}');
INSERT INTO public.steps VALUES (3, 1740787200000000, 3, '{"written_by": "only for this dump", "action": "do_nothing", "observation": 0.3, "samples": 1, "turbidity_in": null, "turbidity_out": null, "kind": "window", "time": 1740787200000000, "clock": 59.0, "warnings": [], "model": "rgf-ageing", "model_version": 1, "decision": {"action": "dose_chemicals", "duration": 3.0, "ecd_value": 34951.71741620235, "upper_bound": 40527.15891988598, "action_values": {"do_nothing": 34215.94597294021, "backwash_and_watch": 34124.715564398764, "dose_chemicals": 34951.71741620235, "replace": 34839.89600449654}}, "policy_id": "2de9e0c9e4434b56abef2b00a8320c29"}', '\x347227795950523f7af2c75786eb6d3fdcde33d0419f783f9a85ed0b28b47b3f38b936044251793f36f753c6ecc6763f62c81df295e2733fa3394027bd29793fca74f225dd75803fd9df64452b52843f250ea0551fff863fcce4203d25c9873f2f0d9bed2813c63f6ca61cc7f6abc33f67d58b9fe7a7c03f11d11c2b949ebb3fe35d8b04b316b73fa2add7bf6395b33ff980bf469313ab3f0c785e37ef37a63f34fa892bdc62a13fe9c34c8207b9993f9f86bdaf43f3913f9a6da09745a9873f48c7a9bc0510563fdf1bc1f5161f4f3f5787d3ecf34e443fa4178e237705383fc9972489dc95293f52a72a08c1a0183f07b07f32cdb1013f12f8c078c2b3ec3eb8771c74ddc9d53e401317f1585bbf3ec84f748d9a9ca53e047a7467ccbb8c3e3e84a71949963c3e', '{"time": 1740787200000000, "action": "do_nothing", "began": 1739404800000000, "ends": 1743033600000000, "logged": false, "overdue": 1739404800000000, "reading": null, "last_reading": 1740787200000000, "alarms": [], "warnings": [], "surprise": 0.0, "pending_belief": null}');
SELECT pg_catalog.setval('public.events_id_seq', 4, true);
SELECT pg_catalog.setval('public.filters_key_seq', 3, true);
SELECT pg_catalog.setval('public.jobs_key_seq', 4, true);
SELECT pg_catalog.setval('public.policies_key_seq', 3, true);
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
ALTER TABLE ONLY public.alpha_vector_sets
    ADD CONSTRAINT pk_alpha_vector_sets PRIMARY KEY (policy_key, "position");
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT pk_api_keys PRIMARY KEY (name);
ALTER TABLE ONLY public.events
    ADD CONSTRAINT pk_events PRIMARY KEY (id);
ALTER TABLE ONLY public.filter_tags
    ADD CONSTRAINT pk_filter_tags PRIMARY KEY (filter_key, field);
ALTER TABLE ONLY public.filters
    ADD CONSTRAINT pk_filters PRIMARY KEY (key);
ALTER TABLE ONLY public.jobs
    ADD CONSTRAINT pk_jobs PRIMARY KEY (key);
ALTER TABLE ONLY public.model_versions
    ADD CONSTRAINT pk_model_versions PRIMARY KEY (id);
ALTER TABLE ONLY public.policies
    ADD CONSTRAINT pk_policies PRIMARY KEY (key);
ALTER TABLE ONLY public.sample_days
    ADD CONSTRAINT pk_sample_days PRIMARY KEY (filter_key, day, field);
ALTER TABLE ONLY public.sign_ins
    ADD CONSTRAINT pk_sign_ins PRIMARY KEY (digest);
ALTER TABLE ONLY public.steps
    ADD CONSTRAINT pk_steps PRIMARY KEY (filter_key, "position", sequence);
ALTER TABLE ONLY public.workers
    ADD CONSTRAINT pk_workers PRIMARY KEY (id);
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT uq_api_keys_digest UNIQUE (digest);
ALTER TABLE ONLY public.filters
    ADD CONSTRAINT uq_filters_id UNIQUE (id);
ALTER TABLE ONLY public.jobs
    ADD CONSTRAINT uq_jobs_id UNIQUE (id);
ALTER TABLE ONLY public.model_versions
    ADD CONSTRAINT uq_model_versions_name_version UNIQUE (name, version);
ALTER TABLE ONLY public.policies
    ADD CONSTRAINT uq_policies_id UNIQUE (id);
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
CREATE INDEX ix_events_filter_key_id ON public.events USING btree (filter_key, id);
CREATE UNIQUE INDEX ix_events_filter_key_idempotency_key ON public.events USING btree (filter_key, idempotency_key) WHERE (idempotency_key IS NOT NULL);
CREATE INDEX ix_events_filter_key_time ON public.events USING btree (filter_key, "time") WHERE ("time" IS NOT NULL);
CREATE INDEX ix_filter_tags_tag ON public.filter_tags USING btree (tag);
CREATE INDEX ix_filters_model ON public.filters USING btree (model);
CREATE INDEX ix_jobs_model ON public.jobs USING btree (model);
CREATE INDEX ix_jobs_status ON public.jobs USING btree (status);
CREATE INDEX ix_policies_model_version_id ON public.policies USING btree (model_version_id);
CREATE TRIGGER dbos_notifications_trigger AFTER INSERT ON dbos.notifications FOR EACH ROW EXECUTE FUNCTION dbos.notifications_function();
ALTER TABLE ONLY dbos.notifications
    ADD CONSTRAINT notifications_destination_uuid_fkey FOREIGN KEY (destination_uuid) REFERENCES dbos.workflow_status(workflow_uuid) ON UPDATE CASCADE ON DELETE CASCADE;
ALTER TABLE ONLY dbos.streams
    ADD CONSTRAINT streams_workflow_uuid_fkey FOREIGN KEY (workflow_uuid) REFERENCES dbos.workflow_status(workflow_uuid) ON UPDATE CASCADE ON DELETE CASCADE;
ALTER TABLE ONLY dbos.workflow_events_history
    ADD CONSTRAINT workflow_events_history_workflow_uuid_fkey FOREIGN KEY (workflow_uuid) REFERENCES dbos.workflow_status(workflow_uuid) ON UPDATE CASCADE ON DELETE CASCADE;
ALTER TABLE ONLY dbos.workflow_events
    ADD CONSTRAINT workflow_events_workflow_uuid_fkey FOREIGN KEY (workflow_uuid) REFERENCES dbos.workflow_status(workflow_uuid) ON UPDATE CASCADE ON DELETE CASCADE;
ALTER TABLE ONLY public.alpha_vector_sets
    ADD CONSTRAINT fk_alpha_vector_sets_policy_key FOREIGN KEY (policy_key) REFERENCES public.policies(key);
ALTER TABLE ONLY public.events
    ADD CONSTRAINT fk_events_filter_key FOREIGN KEY (filter_key) REFERENCES public.filters(key) ON DELETE CASCADE;
ALTER TABLE ONLY public.filter_tags
    ADD CONSTRAINT fk_filter_tags_filter_key FOREIGN KEY (filter_key) REFERENCES public.filters(key) ON DELETE CASCADE;
ALTER TABLE ONLY public.filters
    ADD CONSTRAINT fk_filters_pinned_policy_id FOREIGN KEY (pinned_policy_id) REFERENCES public.policies(id);
ALTER TABLE ONLY public.policies
    ADD CONSTRAINT fk_policies_model_version_id FOREIGN KEY (model_version_id) REFERENCES public.model_versions(id);
ALTER TABLE ONLY public.sample_days
    ADD CONSTRAINT fk_sample_days_filter_key FOREIGN KEY (filter_key) REFERENCES public.filters(key) ON DELETE CASCADE;
ALTER TABLE ONLY public.steps
    ADD CONSTRAINT fk_steps_filter_key FOREIGN KEY (filter_key) REFERENCES public.filters(key) ON DELETE CASCADE;
