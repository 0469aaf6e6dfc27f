/** What the planner notes of an object that DDL has made, changed or dropped. Plain data; the session only keeps it. */
export interface Definition {
  readonly exists: boolean;
}
