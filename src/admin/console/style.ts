export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f4f5f3; --card: #fff; --well: #f5f6f4; --line: #e0e3df; --text: #1d2624; --soft: #5f6b68;
  --teal: #14766d; --blue: #5266c4; --amber: #a35c0a; --red: #b93832;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #111615; --card: #1a201f; --well: #131918; --line: #2c3533; --text: #e3e9e7; --soft: #97a4a0;
    --teal: #55c4b7; --blue: #9aaaf2; --amber: #e6ab5c; --red: #f28b85;
  }
}
* { box-sizing: border-box; margin: 0; min-width: 0; }
[hidden], .problem:empty { display: none !important; }
body {
  max-width: 1280px; margin: auto; padding: 0 20px 32px; background: var(--page); color: var(--text);
  font: 14px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums; overflow-wrap: anywhere;
}
header, h1, .title, .axis { display: flex; align-items: center; justify-content: space-between; gap: 10px; }
html { scroll-padding-top: 72px; }
header { position: sticky; top: 0; z-index: 1; min-height: 60px; padding-block: 6px; background: var(--page); }
h1 { flex: none; margin-right: auto; font-size: 18px; }
h2 { font-size: 14px; }
h3 { font-size: 13px; font-weight: 600; }
#status { color: var(--teal); font-size: 13px; }
#status:not(:empty)::before { content: '● '; }
body:not([data-tone=live]) #status:not(:empty) { padding: 4px 10px; border-radius: 6px; background: var(--alarm, var(--red)); color: var(--card); }
[data-tone=warning] { --alarm: var(--amber); }
[data-tone=stale] .totals, [data-tone=stale] table { opacity: .45; }

main, .totals, .halves, form, .asker { display: grid; gap: 12px; }
.totals { grid-template-columns: repeat(4, 1fr); }
.halves { grid-template-columns: 1fr 1fr; }
.asker { grid-template-columns: repeat(auto-fit, minmax(140px, 1fr)); }
.card {
  display: flex; flex-direction: column; gap: 8px; padding: 14px 16px;
  background: var(--card); border: 1px solid var(--line); border-radius: 10px;
}
#sign-in { max-width: 400px; margin: 12vh auto; padding: 24px; gap: 14px; }
.note, .axis, label, th { color: var(--soft); font-size: 12px; font-weight: 400; }
.empty { padding: 24px 0; color: var(--soft); text-align: center; }
.problem { padding: 8px 12px; border-left: 3px solid; background: var(--well); color: var(--red); }

input, select, textarea, button { padding: 6px 10px; border: 1px solid var(--line); border-radius: 6px; font: inherit; }
input, select, textarea { display: block; width: 100%; background: var(--well); color: var(--text); font-size: 14px; }
label > * { margin-top: 3px; }
textarea { resize: vertical; }
#search { width: 220px; }
button { flex: none; padding-inline: 14px; border-color: transparent; background: var(--teal); color: var(--card); cursor: pointer; }
button:disabled { opacity: .5; cursor: wait; }
button.quiet { border-color: var(--line); background: none; color: var(--soft); font-size: 13px; }
:focus-visible { outline: 2px solid var(--teal); outline-offset: 1px; }
pre, code, textarea { font: 12px/1.5 ui-monospace, Menlo, Consolas, monospace; }
pre { max-height: 320px; padding: 8px 10px; overflow: auto; border-radius: 6px; background: var(--well); white-space: pre-wrap; }

.load { --ink: var(--teal); } .latency { --ink: var(--blue); } .refusals { --ink: var(--amber); }
.figure { color: var(--soft); font-size: 12px; }
.figure b { color: var(--text); font-size: 26px; font-weight: 600; line-height: 1; }
.chart { height: 52px; margin-top: auto; }
svg { display: block; width: 100%; height: 100%; border-bottom: 1px solid var(--line); }
.area { fill: var(--ink); opacity: .12; }
.line { fill: none; stroke: var(--ink); stroke-width: 1.5; stroke-linecap: round; stroke-linejoin: round; vector-effect: non-scaling-stroke; }
#pools { display: grid; gap: 10px; max-height: 180px; margin-bottom: auto; overflow: auto; }
.bar { display: flex; height: 8px; margin: 6px 0; overflow: hidden; border-radius: 4px; background: var(--line); }
.bar > * { background: var(--teal); }
.bar > .idle { opacity: .35; }

table { width: 100%; border-collapse: collapse; table-layout: fixed; }
th, td { padding: 6px 24px 6px 0; text-align: left; }
th:last-child, td:last-child { padding-right: 0; }
td { border-top: 1px solid var(--line); }
.trend { display: grid; grid-template-columns: 52px 1fr; align-items: center; }
.trend svg { height: 28px; }
.tag { flex: none; padding: 1px 8px; border-radius: 9px; background: var(--well); color: var(--soft); font-size: 12px; }
.tag.error { color: var(--red); } .tag.warning { color: var(--amber); }
.entry { display: grid; gap: 4px; padding: 10px 0; border-top: 1px solid var(--line); font-size: 13px; }
.entry > .title { justify-content: start; flex-wrap: wrap; gap: 2px 8px; }
.entry time { margin-left: auto; }
.fix b { color: var(--teal); }
.scroller { max-height: 420px; margin-inline: -6px; padding-inline: 6px; overflow: auto; border-radius: 4px; }
.refused > .title { flex-wrap: wrap; }
.refused h2 { margin-right: auto; line-height: 32px; }
.refused button { padding: 4px 10px; font-size: 13px; }
#refused { width: 150px; }
.tag.count { color: var(--text); }

a { color: var(--teal); text-decoration: none; }
a:hover { text-decoration: underline; }
#tenant-page:not([hidden]) ~ *, dl:empty, #tenant-page .note:empty, .costs:has(tbody:empty) { display: none; }
#tenant-page, #tenant-report, .sided, .sided > * { display: grid; align-content: start; gap: 12px; }
.sided { grid-template-columns: 1fr calc(25% - 9px); }
nav { display: flex; flex-wrap: wrap; align-items: baseline; gap: 4px 10px; color: var(--soft); }
nav h2 { color: var(--text); font-size: 22px; outline: none !important; }
nav .tag { align-self: center; border: 1px solid var(--line); background: var(--card); }
dl > div { display: flex; flex-wrap: wrap; justify-content: space-between; gap: 0 12px; padding: 4px 0; border-top: 1px solid var(--line); font-size: 13px; }
:is(#limits, #placement) dd { margin-left: auto; }
dt, #tenant-logins dd { color: var(--soft); }
dt .tag { margin-left: 6px; color: var(--teal); white-space: nowrap; }
#tenant-logins dt { width: 100%; color: var(--text); font-weight: 600; }
.costs :is(th, td) { padding: 8px 0 8px 16px; text-align: right; vertical-align: top; }
.costs :is(th, td):first-child { width: 56%; padding-left: 0; text-align: left; }
.costs .bar { height: 4px; margin: 4px 0 0; }

@media (min-width: 901px) {
  #refusals { flex: 1 1 260px; max-height: none; contain: size; }
}
@media (max-width: 900px) {
  .totals { grid-template-columns: 1fr 1fr; }
  .halves { grid-template-columns: 1fr; }
  .sided { grid-template-columns: 1fr; }
}
@media (max-width: 600px) {
  body { padding-inline: 10px; }
  .card { padding: 12px; }
  header { flex-wrap: wrap; row-gap: 4px; }
  body:is([data-tone=down], [data-tone=stale]) #status { order: 1; width: 100%; }
  th, td { padding-right: 8px; }
  th { font-size: 10px; }
  th:first-child { width: 30%; }
  .trend { grid-template-columns: 1fr; }
  #tenant-page .totals > :nth-child(n + 3), .costs tr > :first-child { grid-column: 1 / -1; }
  #refused { width: 100%; }
  .costs tr { display: grid; grid-template-columns: repeat(4, 1fr); }
  .costs :is(th, td) { padding: 0 12px 8px 0; border: 0; text-align: left; }
  .costs td:first-child { width: auto; padding: 8px 0 4px; border-top: 1px solid var(--line); }
  .costs th:first-child { display: none; }
  .axis > :first-child { display: none; }
  input, select, textarea { font-size: 16px; }
}
`;
