import type { FunctionComponent } from 'preact';
import { BundlePage } from '../bundles/bundle-page.js';
import { EventsPage } from '../bundles/events-page.js';
import { FilePage } from '../bundles/file-page.js';
import { HeldPage } from '../bundles/held-page.js';
import { ContactsPage } from '../contacts/page.js';
import { OverviewPage } from '../overview/page.js';
import type { Route } from '../route.js';
import { AuditPage } from '../security/audit-page.js';
import { KeysPage } from '../security/keys-page.js';
import { PolicyPage } from '../security/policy-page.js';
import { RefusalsPage } from '../security/refusals-page.js';
import { SendPage } from '../send/page.js';

export interface Page {
  readonly path: string;
  /** Its name among the section's tabs, if it is one. */
  readonly tab?: string;
  readonly View: FunctionComponent<Pick<Route, 'params'>>;
}

export interface Section {
  readonly title: string;
  /** An SVG path, 24 units square. */
  readonly icon: string;
  readonly pages: readonly [Page, ...Page[]];
}

export const SECTIONS: readonly [Section, ...Section[]] = [
  { title: 'Overview', icon: 'M3 12h4l3-8 4 16 3-8h4', pages: [{ path: '', View: OverviewPage }] },
  {
    title: 'Contacts',
    icon: 'M3 6h8M9 12h12M5 18h9M16 6h3',
    pages: [{ path: 'contacts', View: ContactsPage }],
  },
  {
    title: 'Bundles',
    icon: 'M12 3l8 4.5v9L12 21l-8-4.5v-9zM4 7.5l8 4.5 8-4.5M12 12v9',
    pages: [
      { path: 'bundles', tab: 'Held', View: HeldPage },
      { path: 'events', tab: 'Events', View: EventsPage },
      { path: 'inspect', tab: 'Inspect a file', View: FilePage },
      { path: 'bundle', View: BundlePage },
    ],
  },
  {
    title: 'Security',
    icon: 'M12 3l8 3v6c0 4-3 7-8 9-5-2-8-5-8-9V6zM9 12l2 2 4-4',
    pages: [
      { path: 'security', tab: 'Refusals', View: RefusalsPage },
      { path: 'policy', tab: 'Policy', View: PolicyPage },
      { path: 'keys', tab: 'Keys', View: KeysPage },
      { path: 'audit', tab: 'Audit log', View: AuditPage },
    ],
  },
  {
    title: 'Send',
    icon: 'M21 3L3 10l7 4 4 7zM21 3L10 14',
    pages: [{ path: 'send', View: SendPage }],
  },
];
