// What every page knows: who is signed in, and how the node is.
import type { GetStatusResponse, IdentifyResponse } from '@caravan/contracts';
import { createContext } from 'preact';
import { useContext, useRef } from 'preact/hooks';
import { call } from './api.js';
import { setClock } from './clock.js';
import { withSample, type Sample } from './overview/rates.js';
import { useQuery, type Query } from './query.js';

const STATUS_EVERY_MS = 1500;
const STATUS_PATIENCE_MS = 10_000;

export interface NodeView {
  readonly identity: IdentifyResponse;
  readonly status: Query<GetStatusResponse>;
  readonly samples: readonly Sample[];
}

export const NodeContext = createContext<NodeView | undefined>(undefined);

export const useNode = (): NodeView => useContext(NodeContext)!;

export function useNodeView(identity: IdentifyResponse): NodeView {
  const seen = useRef<{ last?: GetStatusResponse; samples: readonly Sample[] }>({ samples: [] });
  async function ask(): Promise<GetStatusResponse> {
    const status = await call('getStatus', {}, STATUS_PATIENCE_MS);
    const { last, samples } = seen.current;
    setClock(status.nowMs);
    seen.current = { last: status, samples: last ? withSample(samples, last, status) : samples };
    return status;
  }
  return { identity, status: useQuery(ask, [], STATUS_EVERY_MS), samples: seen.current.samples };
}
