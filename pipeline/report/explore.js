// Search, sorting and the map. Kept values only ever reach the page as text nodes.
const byId = (id) => document.getElementById(id);
// rows: [label, text, other values]. places: where the first rows are on the map.
// centers: a place for each label. A place is x and y on the wide map, then on the narrow one.
const { rows, places, centers } = JSON.parse(byId("explored").textContent);
const cards = new Map(
  [...document.querySelectorAll(".card")].map((card) => [Number(card.dataset.label), card]),
);
const homes = new Map([...cards.values()].map((card) => [card, card.parentElement]));
const [canvas, tip, search, order] = ["marks", "tip", "search", "order"].map(byId);
const phone = matchMedia("(max-width: 560px)");
const REACH = 14; // pixels from the pointer, within which a point is pointed at
const HITS_FOR_A_NAME = 5; // a word in a cluster's name counts as much as so many rows
let foundRows = [];
let chosenLabel = null;

// Words

const WORD = /([\p{L}\p{M}\p{N}]+)/u;
const WITHOUT_SPACES = /^[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}]/u;
const fold = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const wordsOf = (text) => fold(text).split(WORD).filter((_, at) => at % 2);
const fits = (word, sought) => (WITHOUT_SPACES.test(sought) ? word.includes(sought) : word.startsWith(sought));
const hasAll = (words, query) => query.every((sought) => words.some((word) => fits(word, sought)));
let rowWords = null; // split at the first search, so that the page opens at once

function highlight(element, query) {
  const pieces = element.textContent.split(WORD).map((piece, at) => {
    if (!(at % 2 && query.some((sought) => fits(fold(piece), sought)))) return piece;
    return Object.assign(document.createElement("mark"), { textContent: piece });
  });
  element.replaceChildren(...pieces);
  element.normalize();
}

// The cards

/** For each label that matches, how well it does, and a row that shows why. */
function matches(text, query) {
  const hits = new Map();
  const label = /^#?\d+$/.test(text) ? Number(text.replace("#", "")) : null;
  if (cards.has(label)) hits.set(label, { score: Infinity, count: 0 });
  foundRows = [];
  if (text.startsWith("#") && label !== null) return hits;
  if (!query.length) return hits;
  const hitOf = (own) => hits.get(own) ?? hits.set(own, { score: 0, count: 0 }).get(own);
  rowWords ??= rows.map(([, prose, rest]) => wordsOf(`${prose} ${rest}`));
  rows.forEach(([own, prose], at) => {
    if (!hasAll(rowWords[at], query)) return;
    const hit = hitOf(own);
    hit.score += 1;
    hit.count += 1;
    hit.example ??= prose;
    if (at < places.length) foundRows.push(at);
  });
  const says = (card, parts) =>
    hasAll(wordsOf([...card.querySelectorAll(parts)].map((part) => part.textContent).join(" ")), query);
  for (const [own, card] of cards) {
    if (says(card, ".name, .words")) hitOf(own).score += HITS_FOR_A_NAME;
    else if (says(card, "li, .news bdi")) hitOf(own);
  }
  return hits;
}

function showMatch(card, hit) {
  const note = card.querySelector(".match");
  note.replaceChildren();
  if (!hit?.count) return;
  const example = Object.assign(document.createElement("bdi"), { textContent: hit.example });
  note.append(hit.count === 1 ? "1 row matches: " : `${hit.count} rows match, such as: `, example);
}

/** Makes the cards agree with the controls. */
function arrange() {
  const text = search.value.trim();
  const query = wordsOf(text);
  const hits = matches(text, query);
  const [key, sign] = order.value.split(" ");
  const rank = ([label, card]) =>
    key ? Number(sign) * Number(card.dataset[key] || -Number.MAX_VALUE) : -hits.get(label).score;
  const isListed = Boolean(text || key);
  const listed = isListed ? [...cards].filter(([label]) => !text || hits.has(label)) : [];
  for (const [label, card] of cards) {
    homes.get(card).append(card);
    card.classList.toggle("chosen", label === chosenLabel);
    showMatch(card, hits.get(label));
    if (hits.has(label) || card.querySelector("mark")) {
      card.querySelectorAll("bdi").forEach((part) => highlight(part, query));
    }
  }
  byId("results").append(...listed.sort((one, other) => rank(one) - rank(other)).map(([, card]) => card));
  byId("results").hidden = !isListed;
  byId("groups").hidden = isListed;
  byId("shown").textContent = text ? `${listed.length} of ${cards.size} clusters match.` : "";
  drawMarks();
}

const viewState = () => ({ search: search.value, order: order.value });

function controlsChanged() {
  arrange();
  history.replaceState(viewState(), "");
  if (byId("clusters").getBoundingClientRect().top < 0) byId("clusters").scrollIntoView();
}

function scrollToCard(card) {
  card.closest("details")?.setAttribute("open", "");
  card.style.scrollMarginTop = `${byId("bar-of-controls").offsetHeight + 8}px`;
  card.scrollIntoView();
}

function visit(label) {
  const card = cards.get(label);
  if (!byId("results").contains(card)) search.value = "";
  history.pushState(viewState(), "", `#${card.id}`);
  chosenLabel = label;
  arrange();
  scrollToCard(card);
}

/** After Back or Forward, and when the page opens, the controls are as they were at that step. */
function restore() {
  if (history.state) [search.value, order.value] = [history.state.search, history.state.order];
  else history.replaceState(viewState(), "");
  const named = /^#cluster-(\d+)$/.exec(location.hash);
  chosenLabel = named && cards.has(Number(named[1])) ? Number(named[1]) : null;
  arrange();
}

// The map

const onMap = (place) => (phone.matches ? place.slice(2) : place.slice(0, 2));

function drawMarks(hovered = null) {
  const { width, height } = canvas.getBoundingClientRect();
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.fillStyle = pen.strokeStyle = getComputedStyle(canvas).color;
  pen.lineWidth = 3;
  const circle = (place, radius) => {
    const [x, y] = onMap(place);
    const path = new Path2D();
    path.arc(x * width, y * height, radius, 0, 2 * Math.PI);
    return path;
  };
  foundRows.forEach((at) => pen.fill(circle(places[at], 2.5)));
  if (hovered !== null) pen.fill(circle(places[hovered], 4.5));
  if (chosenLabel !== null) pen.stroke(circle(centers[chosenLabel], 22));
}

/** The index of the place that is nearest to the pointer, or null if none is within reach. */
function pointedAt(event, among, reach) {
  const box = canvas.getBoundingClientRect();
  let [best, least] = [null, reach];
  among.map(onMap).forEach(([x, y], at) => {
    const away = Math.hypot(box.left + x * box.width - event.clientX, box.top + y * box.height - event.clientY);
    if (away < least) [best, least] = [at, away];
  });
  return best;
}

function hover(at) {
  tip.hidden = at === null;
  drawMarks(at);
  if (at === null) return;
  const [[label, text, rest], [x, y]] = [rows[at], onMap(places[at])];
  const [head, body, foot] = tip.children;
  head.textContent = `cluster ${label} ${cards.get(label).querySelector(".name").textContent}`;
  [body.textContent, foot.textContent] = [text, rest];
  [tip.style.left, tip.style.top] = [`${100 * x}%`, `${100 * y}%`];
  tip.style.translate = `${-100 * x}% ${y < 0.5 ? "14px" : "calc(-100% - 14px)"}`;
}

function mapClicked(event) {
  const center = pointedAt(event, Object.values(centers), REACH / 2);
  const point = pointedAt(event, places, REACH);
  hover(null);
  if (center !== null) visit(Number(Object.keys(centers)[center]));
  else if (point !== null) visit(rows[point][0]);
}

function onClick(element, act) {
  element.addEventListener("click", (event) => {
    event.preventDefault();
    act();
  });
}

canvas.addEventListener("mousemove", (event) => hover(pointedAt(event, places, REACH)));
canvas.addEventListener("mouseleave", () => hover(null));
canvas.addEventListener("click", mapClicked);
new ResizeObserver(() => drawMarks()).observe(canvas);
for (const link of document.querySelectorAll("a[data-label]")) {
  onClick(link, () => visit(Number(link.dataset.label)));
}
for (const [label, card] of cards) {
  onClick(card.querySelector(".locate"), () => {
    history.pushState(viewState(), "", "#map");
    chosenLabel = label;
    drawMarks();
    byId("map").scrollIntoView();
  });
}
search.addEventListener("input", controlsChanged);
order.addEventListener("change", controlsChanged);
addEventListener("popstate", restore);
byId("controls").hidden = false;
restore();
if (chosenLabel !== null) scrollToCard(cards.get(chosenLabel));
