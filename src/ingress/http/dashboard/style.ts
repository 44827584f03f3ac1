export const STYLE = `
:root { color-scheme: light dark; --page: #f5f6f8; --card: #fff; --line: #e0e3e8; --text: #1a1f29; --faint: #5d6675; --accent: #1c62c4;
  --on-accent: #fff; --good: #157040; --busy: #8a5a00; --bad: #bd2a1e; --terminal: #151a23; --mono: ui-monospace, Menlo, Consolas, monospace }
@media (prefers-color-scheme: dark) { :root { --page: #0f131a; --card: #171c26; --line: #2a3140; --text: #e5e9f0; --faint: #9aa4b5;
  --accent: #78adf7; --on-accent: #0f131a; --good: #5ccb8d; --busy: #e6b450; --bad: #ff8a80; --terminal: #0b0e14 } }
* { box-sizing: border-box }
body { margin: 0; background: var(--page); color: var(--text); font: 15px/1.45 system-ui, sans-serif; overflow-wrap: anywhere }
body.lost::before { content: 'Berth does not answer. What you see may be out of date.'; display: block; position: sticky; top: 0; padding: .4rem; text-align: center; background: var(--busy); color: var(--card) }
header, main { padding: 0 max(1rem, 50% - 36rem) }
header { display: flex; align-items: center; gap: .9rem; height: 3.4rem; background: var(--card); border-bottom: 1px solid var(--line) }
header form { display: flex; align-items: center; gap: .3rem; margin-left: auto; white-space: nowrap }
main { padding-block: 1.5rem 3rem }
.brand { display: flex; align-items: center; gap: .35rem; color: inherit; font-size: 1.1rem; font-weight: 700; white-space: nowrap }
.brand svg { width: 1.6rem; color: var(--accent) }
a, .plain { color: var(--accent); text-decoration: none }
a:hover, .plain:hover, p a { text-decoration: underline }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; border-radius: 4px }
h1 { margin: 0; font-size: 1.65rem; letter-spacing: -.01em }
h2 { margin: 0 0 .6rem; font-size: 1rem }
h2 small { font-weight: 400 }
p { margin: .7rem 0 } p:last-child { margin-bottom: 0 }
b, .name { font-weight: 600 }
small { font-size: .84rem }
code, pre { font: .82rem/1.55 var(--mono) }
pre { margin: .5rem 0 0; padding: .7rem .8rem; white-space: pre-wrap; background: var(--page); border-radius: 7px }
ul { margin: 0; padding: 0; list-style: none } li + li { margin-top: .6rem }
.faint { color: var(--faint) } .bad { color: var(--bad) } .good { color: var(--good) } .busy { color: var(--busy) } .idle { color: var(--faint) }
.title { display: flex; flex-wrap: wrap; align-items: center; gap: .3rem .8rem; margin-bottom: 1.1rem }
.title form { margin-left: auto }
.card { margin: 0 0 1rem; padding: 1rem 1.1rem; background: var(--card); border: 1px solid var(--line); border-radius: 10px }
.narrow { max-width: 40rem; margin: 2.5rem auto; padding: 1.8rem }
.narrow label { display: block; margin: 1.3rem 0 .3rem } .narrow input { flex: 1; min-width: 0 }
.notice { border-left: 4px solid var(--good) } .failure { border-left-color: var(--bad) }
.notice pre { max-height: 16rem; overflow: auto } .notice code { font-size: .9rem }
.badge { display: inline-block; padding: .08rem .6rem; border-radius: 1rem; font-size: .8rem; font-weight: 600; white-space: nowrap; background: color-mix(in srgb, currentColor 11%, transparent) }
.badge::before { content: ''; display: inline-block; width: .45rem; height: .45rem; margin: 0 .38rem .06rem 0; border-radius: 50%; background: currentColor }
button, input { padding: .4rem .9rem; font: inherit; color: inherit; background: var(--card); border: 1px solid var(--line); border-radius: 7px }
input { border-color: color-mix(in srgb, var(--faint) 70%, transparent) } input[type=number] { width: 5rem; padding-inline: .6rem }
button { font-weight: 600; white-space: nowrap; color: var(--on-accent); background: var(--accent); border-color: transparent; cursor: pointer }
button:hover { filter: brightness(1.08) } button[aria-disabled] { opacity: .65; cursor: progress }
.quiet { padding: .22rem .7rem; font-size: .85rem; color: var(--text); background: none; border-color: var(--line) } .quiet:hover { border-color: var(--faint) }
.plain { padding: .4rem 0 .4rem .5rem; font-weight: 400; color: var(--accent); background: none }
.row { display: flex; align-items: center; gap: .5rem } .between { justify-content: space-between } .end { justify-content: end } label.row { margin-bottom: .5rem }
table { width: 100%; border-collapse: collapse }
th { padding: 0 1rem .5rem 0; text-align: left; font-size: .8rem; font-weight: 500; color: var(--faint) }
td { padding: .6rem 1rem .6rem 0; border-top: 1px solid var(--line) } td:last-child { padding-right: 0 } tr:last-child td { padding-bottom: 0 }
.releases thead, .pairs thead, .side thead { position: absolute; clip-path: inset(50%); width: 1px; height: 1px; overflow: hidden }
.releases td:first-child, .releases td:last-child, .pairs td:last-child { width: 1%; white-space: nowrap } .releases td:last-child { text-align: right }
.pairs td { padding-block: .4rem; vertical-align: top }
.apps td:last-child { width: 8rem } .apps .chart { height: 1.5rem; margin: 0 }
.charts { display: grid; grid-template-columns: repeat(4, 1fr); gap: 0 1rem }
figure.card { display: flex; flex-direction: column; justify-content: space-between } figure b { font-size: 1.45rem } figure small { white-space: nowrap }
.chart { display: block; width: 100%; height: 3rem; margin-top: .5rem; color: var(--accent); border-bottom: 1px solid var(--line) } .errors { color: var(--bad) }
.bars { fill: currentColor; opacity: .8 } .area { fill: currentColor; opacity: .13 }
.line { fill: none; stroke: currentColor; stroke-width: 1.6; stroke-linejoin: round; vector-effect: non-scaling-stroke }
.columns { display: grid; grid-template-columns: minmax(0, 1fr) 21rem; gap: 0 1rem }
.terminal { min-height: 3rem; max-height: 17rem; overflow: auto; color: #d5dbe6; background: var(--terminal); color-scheme: dark }
.terminal:empty::before { content: 'No output yet'; color: #9aa4b5 }
.side .list tr { display: grid; grid-template-columns: 1fr auto } .side .list tr + tr { margin-top: .6rem }
.side .list td { padding: 0; border: 0 } .side .list td:nth-child(3) { display: none } .side .list td:last-child { grid-column: 1 / -1; font-size: .84rem }
@media (max-width: 56rem) { .columns { display: block } .charts { grid-template-columns: 1fr 1fr; gap: 0 .7rem } }
@media (max-width: 40rem) {
  .host, .apps td:last-child, td:empty { display: none } .url { order: 1; width: 100% } .narrow { margin: 0 0 1rem; padding: 1.2rem }
  .list thead { position: absolute; clip-path: inset(50%); width: 1px; height: 1px; overflow: hidden }
  .list tr { display: grid; grid-template-columns: 1fr auto; gap: .15rem .5rem } .list tr + tr { margin-top: .7rem; padding-top: .7rem; border-top: 1px solid var(--line) }
  .list td { padding: 0; border: 0 } .list td:nth-child(n+3) { grid-column: 1 / -1 }
  .releases tr { display: grid; grid-template-columns: 1fr auto; align-items: center; padding: .5rem 0; border-top: 1px solid var(--line) }
  .releases td { width: auto !important; padding: 0; border: 0 } .releases td:nth-child(2) { grid-area: 2 / 1 / 3 / 3 } figure small { display: block } button { min-height: 2.4rem }
}`;
