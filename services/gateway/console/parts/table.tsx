import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { Empty } from './states.js';

export interface Column<Row> {
  readonly title: string;
  /** `number` is set to the right. `text` takes the room that is left, and wraps. */
  readonly kind?: 'number' | 'text';
  readonly cell: (row: Row) => ComponentChildren;
}

interface TableProps<Row> {
  readonly columns: readonly Column<Row>[];
  readonly rows: readonly Row[];
  readonly empty: ComponentChildren;
  /** How many rows are shown before the user asks for more. */
  readonly first?: number;
}

const MORE_ROWS = 100;

export function Table<Row>({ columns, rows, empty, first = 100 }: TableProps<Row>): VNode {
  const [shown, setShown] = useState(first);
  if (rows.length === 0) return <Empty>{empty}</Empty>;
  return (
    <>
      <div class="scroll">
        <table>
          <thead>
            <tr>
              {columns.map(({ title, kind }) => (
                <th scope="col" class={kind}>
                  {title}
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {rows.slice(0, shown).map((row) => (
              <tr>
                {columns.map(({ kind, cell }) => (
                  <td class={kind}>{cell(row)}</td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      {rows.length > shown && (
        <div class="panel-foot">
          {shown} of {rows.length.toLocaleString('en')}
          <button onClick={() => setShown(shown + MORE_ROWS)}>Show more</button>
        </div>
      )}
    </>
  );
}
