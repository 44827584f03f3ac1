const ENDED = ['complete', 'failed', 'shutdown', 'rejected', 'orphaned', 'remove'];
const KILLED = 137;
// Swarm's sort keeps equal items in order only in a list as short as this.
const STABLY_SORTED = 12;

export interface TaskInfo {
  ID: string;
  ServiceID: string;
  Slot: number;
  NodeID?: string;
  CreatedAt: string;
  UpdatedAt: string;
  DesiredState: string;
  Status: { State: string; Err?: string; ContainerStatus?: { ContainerID?: string; ExitCode?: number } };
}

/** One run of one replica. */
export interface Task {
  id: string;
  /** Its replica's number. */
  slot: number;
  node: string | undefined;
  /** In its node's engine. */
  containerId: string | undefined;
  createdAt: number;
  updatedAt: number;
  hasRun: boolean;
  /** Also once Swarm has given its node up, though it may run on there. By then Swarm has made its successor, if any. */
  hasEnded: boolean;
  /** It has ended, and not by exiting. */
  isLost: boolean;
  /** Its service has fewer replicas now. */
  isSurplus: boolean;
  exitCode: number;
  problem: string | undefined;
}

export function taskOf({ ID, Slot, NodeID, CreatedAt, UpdatedAt, DesiredState, Status }: TaskInfo): Task {
  const { State: state, Err: problem, ContainerStatus: container } = Status;
  const isOver = ENDED.includes(state);
  const containerId = container?.ContainerID || undefined;
  return {
    id: ID,
    slot: Slot,
    node: NodeID || undefined,
    containerId,
    problem,
    createdAt: Date.parse(CreatedAt),
    updatedAt: Date.parse(UpdatedAt),
    hasRun:
      state === 'running' ||
      (isOver && containerId !== undefined && !problem?.startsWith('starting container failed')),
    hasEnded: DesiredState === 'shutdown' || (DesiredState === 'remove' && isOver),
    isLost: !['complete', 'failed'].includes(state),
    isSurplus: DesiredState === 'remove',
    exitCode: isOver ? (container?.ExitCode ?? KILLED) : KILLED,
  };
}

/**
 * Whether Swarm, told to keep `count` replicas, is sure to keep the lowest numbers. `nodes` has each replica's node, in
 * order. Swarm keeps the first replica of each node, then the second of each, and so on. `total` is how many there are, if `nodes` has only some.
 */
export function keepsLowest(nodes: readonly string[], count: number, total = nodes.length): boolean {
  const ranks = nodes.map((node, at) => nodes.slice(0, at).filter((each) => each === node).length);
  const kept = Math.max(...ranks.slice(0, count));
  const dropped = Math.min(...ranks.slice(count));
  return kept < dropped || (kept === dropped && total <= STABLY_SORTED);
}
