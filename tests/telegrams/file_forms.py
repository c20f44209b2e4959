"""Telegram files of each form, made up after those of suppliers' tools."""

import io
from base64 import b64encode

from openpyxl import Workbook

from railgram import telegrams
from railgram.telegrams.shaping.code import BY_SHAPED_BYTES, BY_USER_BYTES, from_bytes
from tests.telegrams.samples import CTCS, ETCS, build, restrictions

LONG = build(CTCS, restrictions((3000, 500)))
OTHER = build(CTCS, restrictions((2000, 500)))
SHORT = build(ETCS, length="short")


def rows(data, width=16):
    return "\n".join(data[at : at + width].hex(" ").upper() for at in range(0, len(data), width))


def bits(data):
    size = BY_SHAPED_BYTES[len(data)].bits if len(data) in BY_SHAPED_BYTES else BY_USER_BYTES[len(data)].user_bits
    return f"{from_bytes(data, size):0{size}b}"


def keyword(data):
    return {128: ".TGML", 43: ".TGMS", 104: ".DATAL", 27: ".DATAS"}[len(data)] + " " + rows(data)


def keyword_file(*found, count=None):
    body = "".join(f".TGMID T{place}\n{keyword(data)}\n" for place, data in enumerate(found, 1))
    return f".FILETYPE ERTMS_Encoded_Telegrams\n.DATE 01/02/25\n.NROFTGMS {count or len(found)}\n{body}"


def reader_log(shaped, user):
    start = "Telegram reader log file\ntelegram read at 2025年03月03日08:00:00\n"
    both = f".FILETYPE Balise_Telegrams\n{keyword(shaped)}\n.FILETYPE User_Data\n{keyword(user)}\n"
    return f"{start}{both}Extracting telegrams\nQ_UPDOWN   1 (1)\n    大区编号:76 (4C); 分区编号:2 (2)\n"


def design(shaped, user, number="076-2-12-001-1(T1)"):
    return (
        f"[HEADER]\n.LINENAME=示例线\n.BALISEID={number}\n.BALISENAME=B1119\n.BALISEPOSITION=K111+836\n.编制者=某\n"
        f"[INPUTFILE]\n.线路数据表=线路.xls\n[000000]\n.USERDATA={keyword(user).replace(chr(10), ' ')}\n.CRC16D=BC 93\n"
        f".TELEGRAM={keyword(shaped).replace(chr(10), ' ')}\n.CRC16T=F5 8E\n.README=默认报文\n"
    )


def leu(*aspects):
    *others, default = (data.hex(" ") for data in aspects)
    listed = "".join(f"<Aspect><Mask>1X</Mask>\n<Telegram>{text}</Telegram></Aspect>\n" for text in others)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<!-- 生成 -->\n<LEU name="E1">\n<Output_balise id="1">\n'
        f"{listed}<Default_telegram>{default}</Default_telegram>\n</Output_balise>\n</LEU>\n"
    )


def workbook(**sheets):
    book, saved = Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def text_forms(user):
    """By name, each form of file that holds this one telegram."""
    shaped, number = telegrams.shape(user), "076-2-12-001-1" if len(user) == 104 else ""
    return {
        "tgm": keyword_file(shaped),
        "udf": keyword_file(user),
        "no line ends": keyword_file(shaped).replace("\n", ""),
        "lower case": keyword_file(shaped).lower(),
        "reader log": reader_log(shaped, user),
        "design": design(shaped, user, number),
        "xml": f'<!-- {"note " * 4000}-->\n<Balise name="B1">\n<Telegram>\n{rows(user)}\n</Telegram></Balise>\n',
        "leu": leu(user),
        "nested xml": f"<LEU><Default_telegram> <Telegram>{user.hex()}</Telegram> </Default_telegram></LEU>",
        "list": f"应答器报文表\n序号,名称,报文\n1,B1,{user.hex(' ')}\n合计,1,\n",
        "list with no header": f'"Total 1";"{shaped.hex()}"\n',
        "pair": f"{user.hex()};{shaped.hex()}\n;\n",
        "base64 pair": f"{b64encode(user).decode()};{b64encode(shaped).decode()}\n;\n",
        "wrapped": rows(user) + "\n",
        "wrapped shaped": rows(shaped, 8) + "\n",
        "bits": bits(user) + "\n",
        "padded bits": bits(shaped).ljust(len(shaped) * 8, "0"),
        "wrapped bits": "\n".join(bits(user)[at : at + 78] for at in range(0, len(bits(user)), 78)),
        "commented": f"{user.hex()}  # B1, read today; fine\n",
    }
