-- Reads bytes by the generated layouts, as railgram's reference parser does. Uses nothing of Wireshark's.
-- Lua 5.2 has no bit operators and 5.4 no bit32, so bits are taken apart by arithmetic. Positions are in bits.

local reader = {}
local floor, byte, format = math.floor, string.byte, string.format
local xor = (bit32 and bit32.bxor) or load("return function(a, b) return a ~ b end")()
local MAX_FINDINGS = 100
local POWER = {[0] = 1}
for exponent = 1, 40 do POWER[exponent] = POWER[exponent - 1] * 2 end

local function big_endian(data, start, bits)
    local stop, value = start + bits, 0
    for index = floor(start / 8) + 1, floor((stop + 7) / 8) do value = value * 256 + byte(data, index) end
    return floor(value / POWER[-stop % 8]) % POWER[bits]
end

local function word(data, start, bits, little)
    if not little or bits <= 8 then return big_endian(data, start, bits) end
    local value = 0
    for place = start + bits - 8, start, -8 do value = value * 256 + big_endian(data, place, 8) end
    return value
end

-- A number of over 32 bits also comes as its two halves, since a float cannot hold all 64. A wider one is spare bits.
local function number_at(step, data, start)
    local bits, little = step.bits, step.little
    if bits <= 32 then
        local value = word(data, start, bits, little)
        return step.signed and value >= POWER[bits - 1] and value - POWER[bits] or value
    end
    if bits > 64 then
        local value = 0.0
        for place = start, start + bits - 1 do value = value * 2 + big_endian(data, place, 1) end
        return value
    end
    local low = word(data, little and start or start + bits - 32, 32, little)
    local high = word(data, little and start + 32 or start, bits - 32, little)
    if step.signed and high >= POWER[bits - 33] then high = high - POWER[bits - 32] end
    return high * 4294967296.0 + low, low, high % POWER[32]
end

-- Bits as bytes, left-aligned.
local function bytes_at(data, start, bits)
    if start % 8 == 0 and bits % 8 == 0 then return data:sub(floor(start / 8) + 1, floor((start + bits) / 8)) end
    local pieces = {}
    for place = start, start + bits - 1, 8 do
        local width = math.min(8, start + bits - place)
        pieces[#pieces + 1] = string.char(big_endian(data, place, width) * POWER[8 - width])
    end
    return table.concat(pieces)
end

local function crc_of(crc, data, first, last)
    local register, entries, top = crc.initial, crc.entries, POWER[crc.bits - 8]
    for index = first + 1, last do
        if crc.reflected then
            register = xor(entries[xor(register % 256, byte(data, index)) + 1], floor(register / 256))
        else
            register = xor(entries[xor(floor(register / top), byte(data, index)) + 1], register % top * 256)
        end
    end
    return xor(register, crc.final)
end

local function checksum_of(step, data, record_start, own_start, values)
    local gap = step.gap and step.gap(values) or 0
    return crc_of(step.crc, data, floor(record_start / 8) + (step.skipped or 0), floor(own_start / 8) - gap)
end

local function is_legal(step, value)
    local spans = step.legal
    if not spans then return true end
    for index = 1, #spans, 2 do
        if value >= spans[index] and value <= spans[index + 1] then return true end
    end
    return false
end

local function select_layout(layout, data, start, stop)
    while layout.branches do
        local ahead = {}
        for _, selector in ipairs(layout.selectors) do
            local place = start + selector.offset
            if place + selector.step.bits <= stop then ahead[selector.step.name] = number_at(selector.step, data, place) end
        end
        local chosen = layout.unknown
        for _, branch in ipairs(layout.branches) do
            local holds = branch.test(ahead)
            if holds == nil then return layout end
            if holds then chosen = branch.layout break end
        end
        layout = chosen
    end
    return layout
end

-- The functions below return false once the rest of the enclosing length cannot be read.
-- `p` is the state of one frame. A record's `values` and `nodes` fall back on those of the record around it.

local function report(p, node, code, severity, en, zh, ...)
    if node.faulty then return end
    if severity == "error" then node.faulty, p.errors = true, p.errors + 1 end
    if #p.findings < MAX_FINDINGS or (severity == "error" and p.errors == 1) then
        local reason = select("#", ...) > 0 and {format(en, ...), format(zh, ...)} or {en, zh}
        p.findings[#p.findings + 1] = {node = node, code = code, severity = severity, reason = reason}
    end
end

local function inside_wrong_length(p)
    for _, region in ipairs(p.regions) do
        if region.node.faulty then return true end
    end
    return false
end

local function length_fault(p, node, ...)
    if not inside_wrong_length(p) then report(p, node, "bad_length", "error", ...) end
end

local function limit(p)
    local region = p.regions[#p.regions]
    return region and region.stop or p.size
end

local function need(p, bits, step, parent, blame_self)
    local left = limit(p) - p.position
    if bits >= 0 and bits <= left then
        p.snapped = p.snapped or p.position + bits > p.captured
        return not p.snapped
    end
    if #p.regions > 0 and not blame_self then
        length_fault(p, p.regions[#p.regions].blamed, "that is too short for %s", "长度不足以容纳%s", step.name)
    elseif not inside_wrong_length(p) then
        local node = {step = step, parent = parent, start = p.position, stop = limit(p)}
        report(p, node, "cut_short", "error", "is cut off", "被截断")
    end
    return false
end

local function add_node(p, step, parent, bits)
    local node = {step = step, parent = parent, start = p.position, stop = p.position + bits}
    parent[#parent + 1], p.position = node, node.stop
    return node
end

local function keep(record, node)
    record.values[node.step.name], record.nodes[node.step.name] = node.value, node
    return node
end

local function read_number(p, step, parent, blame_self)
    if not need(p, step.bits, step, parent, blame_self) then return false end
    local node = add_node(p, step, parent, step.bits)
    node.value, node.low, node.high = number_at(step, p.data, node.start)
    node.bytes = step.bits > 64 and bytes_at(p.data, node.start, step.bits)
    if not is_legal(step, node.value) then
        report(p, node, "illegal_value", step.severity, step.wanted[1], step.wanted[2])
    end
    return node
end

local function read_length(p, step, record, place, inner, blame_self)
    local node = read_number(p, step, record, blame_self)
    if not node then return false end
    keep(record, node)
    local room = math.max(limit(p) - p.position - place.trailer - step.leaves, 0)
    local size, exact = (node.value - step.plus) * step.granule, inner or not record.parent
    local blamed = inner and p.regions[#p.regions].blamed or node
    if size > room or size < 0 or (exact and size ~= room) or node.faulty then
        local wanted = room / step.granule + step.plus
        if exact then
            length_fault(p, node, "the data present gives %.10g", "按实际数据应为%.10g", wanted)
        elseif size >= 0 then
            length_fault(p, node, "there is room for %.10g at most", "剩余数据最多容纳%.10g", wanted)
        else
            length_fault(p, node, "wanted at least %.10g", "至少应为%.10g", step.plus)
        end
        size = room
    elseif size < place.fewest then
        length_fault(p, blamed, "that is less than the fields take", "小于各字段所需的长度")
    elseif place.most and size > place.most then
        length_fault(p, blamed, "that is more than the fields take", "大于各字段的实际长度")
    end
    p.regions[#p.regions + 1] = {node = node, stop = p.position + floor(size), blamed = blamed, close = place.close}
    return true
end

local read_record
local READ = {}

function READ.number(p, step, record)
    local node = read_number(p, step, record)
    if not node then return false end
    keep(record, node)
    if step.crc and (not step.checked or step.checked(record.values)) then
        node.computed = checksum_of(step, p.data, record.start, node.start, record.values)
        p.summed = true
        if node.computed ~= node.value then
            local wanted = format("0x%0" .. floor(step.bits / 4) .. "X", node.computed)
            report(p, node, "bad_checksum", "error", "the bytes before it give %s", "按前面的字节计算应为%s", wanted)
        end
    end
    return not (step.counts and node.faulty)
end

function READ.close(p)
    local region = p.regions[#p.regions]
    if p.position ~= region.stop then
        length_fault(p, region.blamed, "that is more than the fields take", "大于各字段的实际长度")
    end
    p.position, p.regions[#p.regions] = region.stop, nil
    return true
end

function READ.opaque(p, step, record, tail)
    local granules = step.size and step.size(record.values) or math.max(limit(p) - p.position - tail, 0) / step.granule
    local bits = floor(granules) * step.granule
    local whole = need(p, bits, step, record)
    if not whole and not p.snapped then return false end
    local node = add_node(p, step, record, bits)
    node.value = bytes_at(p.data, node.start, math.max(math.min(bits, p.captured - node.start), 0))
    node.bytes = node.value
    return keep(record, node) and whole
end

function READ.nested(p, step, record)
    local whole, child = read_record(p, step, step.layout, record, record)
    record.values[step.name], record.nodes[step.name] = child.values, child
    return whole
end

local function is_kind_of(layout, base)
    while layout and layout ~= base do layout = layout.base end
    return layout ~= nil
end

function READ.list(p, step, record, tail)
    local list, start, items = add_node(p, step, record, 0), p.position, {}
    list.value = items
    keep(record, list)
    local count, width, stop = step.count and step.count(record.values), step.width, limit(p) - tail
    if step.packed and count and not need(p, count * width + -count * width % 8, step, record) then return false end
    while (count and #items < count) or (not count and not step.last and p.position < stop)
        or (step.last and not (#list > 0 and is_kind_of(list[#list].layout, step.last))) do
        local used, before = #items * width, p.position
        if step.packed then p.position = start + floor(used / 8) * 8 + 8 - width - used % 8 end
        if step.item then
            local node = read_number(p, step.item, list)
            if not node then return false end
            items[#items + 1] = node.value
        else
            local whole, child = read_record(p, step, step.layout, list, record, not count)
            items[#items + 1] = child.values
            if not whole then return false end
            if p.position == before and not step.packed then break end
        end
    end
    if step.packed then p.position = start + #items * width + -#items * width % 8 end
    if step.counted_by and record.values[step.counted_by] ~= #items then
        report(p, record.nodes[step.counted_by], "bad_count", "error", "the data holds %d", "实际为%d", #items)
    end
    return true
end

function READ.rule(p, step, record)
    for _, name in ipairs(step.reads) do
        local node = record.nodes[name]
        -- After any error, a list or record may have been read only in part.
        if not node or node.faulty or (p.errors > 0 and (node.layout or node.step.kind == "list")) then return true end
    end
    if step.test(record.values) == false then
        report(p, record.nodes[step.name], step.code, step.severity, step.text[1], step.text[2])
    end
    return true
end

function READ.apart(p, step, record)
    local seen, group_seen = {}, nil
    for _, item in ipairs(record.nodes[step.among] or {}) do
        local node = rawget(item.nodes, step.name)
        if node then
            local group = step.groups and step.groups[node.value]
            if (group and group_seen and group ~= group_seen) or (not step.groups and seen[node.value]) then
                report(p, node, step.code, step.severity, step.text[1], step.text[2])
                break
            end
            seen[node.value], group_seen = true, group_seen or group
        end
    end
    return true
end

function READ.unknown(p, step, record)
    report(p, record.nodes[step.name], "unknown_type", "error", step.wanted[1], step.wanted[2])
    return #p.regions > 0 or not record.parent
end

-- Reached only when the fields that choose a variant are missing.
function READ.variants(p, step, record)
    p.snapped = p.captured < limit(p)
    return not p.snapped and need(p, limit(p) - p.position + 1, step, record)
end

function read_record(p, step, base, parent, outer, open_ended)
    local layout = select_layout(base, p.data, p.position, math.min(limit(p), p.captured))
    local record = {step = step, parent = parent, layout = layout, start = p.position}
    record.values = outer and setmetatable({}, {__index = outer.values}) or {_size = floor((p.size + 7) / 8)}
    record.nodes = outer and setmetatable({}, {__index = outer.nodes}) or {}
    if parent then parent[#parent + 1] = record end
    local steps, depth, index, whole = layout.steps, #p.regions, 1, true
    while whole and steps[index] do
        local inner = steps[index]
        if inner.kind == "length" then
            whole = read_length(p, inner, record, layout.lengths[index], #p.regions > depth, open_ended and index == 1)
        elseif not inner.when or inner.when(record.values) then
            whole = READ[inner.kind](p, inner, record, layout.tails[index]) and true
        elseif inner.zh then
            record.values[inner.name] = false
        end
        if not whole and #p.regions > depth and not p.snapped then
            local region = table.remove(p.regions)
            p.position, index, whole = region.stop, region.close, true
        end
        index = index + 1
    end
    record.stop = p.position
    return whole, record
end

-- One frame of `size` bytes, of which `data` was captured. Gives .record (a tree of nodes), .findings, .errors, .snapped,
-- and .summed if a checksum was reached.
function reader.read(root, data, size)
    local p = {data = data, size = size * 8, captured = #data * 8, position = 0, regions = {}, findings = {}, errors = 0}
    local whole
    whole, p.record = read_record(p, nil, root, nil, nil)
    if whole and p.position < p.size and #p.record > 0 then
        local node = p.record.nodes[p.record.layout.surplus or ""] or p.record[#p.record]
        report(p, node, "surplus_data", "error", "the message ends before the input does", "消息结束后还有多余数据")
    end
    return p
end

-- Where a record ends, going by its lengths and counts: nil if the data stops too early to tell, false if nothing tells.
local function skim(base, data, start, outer)
    local layout = select_layout(base, data, start, #data * 8)
    local values, position, index = setmetatable({}, {__index = outer}), start, 1
    while layout.steps[index] do
        local step = layout.steps[index]
        local kind = (not step.when or step.when(values)) and step.kind
        if kind == "number" or kind == "length" then
            if position + step.bits <= #data * 8 then
                values[step.name] = number_at(step, data, position)
            elseif kind == "length" or step.counts then
                return nil
            end
            position = position + step.bits
            if kind == "length" then
                position = position + math.max(floor(values[step.name] - step.plus), 0) * step.granule
                index = layout.lengths[index].close
            end
        elseif kind == "variants" then
            return nil
        elseif kind == "opaque" or kind == "list" or kind == "nested" then
            local extent = step.size or step.count
            local count = kind == "nested" and 1 or extent and extent(values)
            if not count then return false end
            if step.layout and not step.packed then
                for _ = 1, count do
                    local before = position
                    position = skim(step.layout, data, position, values)
                    if not position then return position end
                    if position > #data * 8 + 8 * 65536 then return nil end
                    if position == before then break end
                end
            else
                local bits = math.max(floor(count), 0) * (step.width or step.granule)
                position = position + bits + (step.packed and -bits % 8 or 0)
            end
        end
        index = index + 1
    end
    return position
end

-- The size in bytes that the frame at byte `at` announces; nil or false as for `skim`.
function reader.frame_size(root, data, at)
    local stop = skim(root, data, at * 8, {})
    return stop and floor((stop + 7) / 8) - at
end

-- What the identifying fields of a frame at byte `at` say: "no", "short" (none against it, but some are missing),
-- "damaged" (only a checksum is against it), "weak", or "strong" (chance is ruled out).
function reader.signature(root, data, at)
    local values, verdict = {}, root.strong and "strong" or "weak"
    for _, mark in ipairs(root.signature) do
        local step, start = mark.step, at * 8 + mark.offset
        if start + step.bits > #data * 8 then return "short" end
        values[step.name] = number_at(step, data, start)
        if not is_legal(step, values[step.name]) then return "no" end
        if step.crc and (not step.checked or step.checked(values)) then
            verdict = checksum_of(step, data, at * 8, start, values) == values[step.name] and "strong" or "damaged"
        end
    end
    return verdict
end

reader.number_at = number_at

return reader
