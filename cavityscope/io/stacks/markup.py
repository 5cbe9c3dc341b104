"""Parse the XML headers of image files."""

from xml.etree import ElementTree

from cavityscope.io.stacks.source import Damaged

Element = ElementTree.Element


def parse(text: str) -> Element:
    """Return the root of an XML document, with the namespaces removed from its tags.

    Raises `Damaged` if the document is malformed or defines entities.
    """
    if "<!ENTITY" in text:  # no instrument writes these, and they can expand without bound
        raise Damaged("its XML header defines entities")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise Damaged(f"its XML header is damaged ({error})") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
